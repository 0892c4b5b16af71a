"""Connections that open and close, sent to the Kafka example, and its reports read back."""

import json
import random
import time
from collections import defaultdict

from confluent_kafka import Consumer, Producer
from confluent_kafka.admin import AdminClient, NewTopic

from tests.engines.servers import wait_for
from tests.transforms import harness

TOPIC, REPORTS, DEAD_LETTERS = "connections", "connections-reports", "connections-dead-letters"
OPTIONS = {"threshold": 0.1, "every": 1, "budget": 50, "exact_keys": 64}


def example_flags(broker, expansion, folder, options=OPTIONS):
    (folder / "secret").write_bytes(harness.SECRET)
    return [
        f"--brokers={broker}",
        f"--topic={TOPIC}",
        f"--secret_file={folder / 'secret'}",
        f"--expansion_service={expansion}",
        *(f"--{name}={value}" for name, value in options.items()),
    ]


class Traffic:
    """Uses the first partition only. In a wave, most connections close and as many open."""

    def __init__(self, broker, partitions, timestamps):
        admin = AdminClient({"bootstrap.servers": broker})
        topics = [NewTopic(TOPIC, partitions, config={"message.timestamp.type": timestamps})]
        topics += [NewTopic(topic, 1) for topic in (REPORTS, DEAD_LETTERS)]
        for created in admin.create_topics(topics).values():
            created.result()
        self.producer = Producer({"bootstrap.servers": broker})
        self.rng = random.Random(7)
        self.open = []
        self.events = []  # With the times that the broker stored.

    def send(self, opened, closed, stamp=None, abusive=0):
        """Returns the end of the tick. Without a stamp in seconds, waits for the next tick."""
        if stamp is None:
            time.sleep(1 - time.time() % 1)
        self.rng.shuffle(self.open)
        updates = [(self.open.pop(), -1) for _ in range(closed)]
        clients = [f"10.0.{self.rng.randrange(256)}.{n % 256}" for n in range(opened)]
        clients += ["10.6.6.6"] * (opened // 4 + abusive)
        self.open += clients
        for update in updates + [(client, 1) for client in clients]:

            def stored(error, message, update=update):
                assert error is None
                self.events.append((message.timestamp()[1] // 1000, update))

            message = {"client": update[0], "event": "open" if update[1] > 0 else "close"}
            self.publish(json.dumps(message), on_delivery=stored, timestamp=1000 * (stamp or 0))
        self.producer.flush()
        return self.events[-1][0] + 1

    def wave(self, stamp=None):
        self.send(opened=100, closed=len(self.open) * 9 // 10, stamp=stamp)
        return self.send(opened=2000, closed=0, stamp=stamp and stamp + 1)

    def publish(self, message, **options):
        self.producer.produce(TOPIC, message, partition=0, **options)


def consume(broker, topic, enough):
    """All rows of a topic, as soon as they are enough."""
    group = f"{topic}-{time.time()}"
    settings = {"bootstrap.servers": broker, "group.id": group, "auto.offset.reset": "earliest"}
    consumer, rows = Consumer(settings), []
    consumer.subscribe([topic])

    def poll():
        rows.extend(json.loads(message.value()) for message in consumer.consume(100, 0.2))
        return enough(rows)

    wait_for(poll, f"messages on {topic}")
    consumer.close()
    return rows


def reports_until(broker, tick):
    return consume(broker, REPORTS, lambda rows: any(row["time"] == tick for row in rows))


def by_time(rows):
    groups = defaultdict(list)
    for row in rows:
        groups[row["time"]].append(row)
    return dict(sorted(groups.items()))


def check_against_truth(rows, events):
    """Every tick has a report with the right total, and with bounds that hold."""
    truth = {tick: counts for (_, tick), counts in harness.true_counts(events, 1).items()}
    assert list(by_time(rows)) == list(truth)
    for row in rows:
        counts = truth[row["time"]]
        assert row["low"] <= row["total"] == sum(counts.values()) <= row["high"]
        assert row["guarantee"] != "exhausted"
        assert all(h["low"] <= counts.get(h["key"], 0) <= h["high"] for h in row["hitters"])
        heavy = {key for key, n in counts.items() if n >= OPTIONS["threshold"] * row["total"]}
        assert heavy <= {hitter["key"] for hitter in row["hitters"]}
