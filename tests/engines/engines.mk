# Real engines for tests/engines, installed under .engines/. Needs Java 17, Maven, Go and iproute2.

# The engines are pinned apart from the SDK, whose newest release may have no Go module yet.
# tests/engines/poms/ pins Flink and Kafka.
PRISM_VERSION := 2.78.0

ENGINES := .engines
PRISM := $(ENGINES)/bin/prism
FLINK := $(ENGINES)/flink-job-server.jar
KAFKA := $(ENGINES)/kafka/.ready
CLOUD := $(ENGINES)/cloud/.ready
RELEASES := $(foreach commit,0508347 1ca6791,$(ENGINES)/releases/$(commit)/.ready)
# Limits in seconds, several times what each step takes, so that nothing can hang.
INSTALL := timeout 1200
ISOLATED := tests/engines/isolated timeout --kill-after=10 900
FETCH = $(INSTALL) mvn --quiet --batch-mode --file $< dependency:copy-dependencies -DincludeScope=runtime

.PHONY: test-engines test-runners test-kafka test-savepoint test-dataflow

test-engines: test-runners test-kafka test-savepoint test-dataflow

# The conformance suite. Maven mostly waits while Go compiles, so they install side by side.
test-runners: $(READY)
	$(MAKE) --jobs=2 $(PRISM) $(FLINK)
	$(ISOLATED) $(BIN)/pytest -q tests/engines/test_conformance.py tests/engines/test_main_job.py

test-kafka: $(READY) $(FLINK) $(KAFKA)
	PYTHONPATH=$(ENGINES)/kafka/python $(ISOLATED) $(BIN)/pytest -q tests/engines/test_kafka.py

test-savepoint: $(READY) $(FLINK) $(KAFKA) $(RELEASES)
	PYTHONPATH=$(ENGINES)/kafka/python $(ISOLATED) $(BIN)/pytest -q tests/engines/test_savepoint.py

test-dataflow: $(CLOUD)
	$(ISOLATED) $(ENGINES)/cloud/bin/pytest -q tests/engines/test_dataflow.py tests/engines/test_bigquery.py

$(PRISM):
	GOBIN=$(abspath $(@D)) $(INSTALL) go install github.com/apache/beam/sdks/v2/go/cmd/prism@v$(PRISM_VERSION)

# A jar with nothing but a manifest, which names the job server's class and its parts.
$(FLINK): tests/engines/poms/flink.xml
	rm -rf $(ENGINES)/flink
	$(FETCH) -DoutputDirectory=$(abspath $(ENGINES)/flink)
	cd $(ENGINES) && { echo "Class-Path: ."; printf '  %s\n' flink/*.jar; } > manifest.txt
	jar --create --file $@ --manifest $(ENGINES)/manifest.txt \
		--main-class org.apache.beam.runners.flink.FlinkJobServerDriver

$(KAFKA): tests/engines/poms/kafka.xml | $(READY)
	rm -rf $(@D)
	$(FETCH) -DoutputDirectory=$(abspath $(@D))
	$(INSTALL) $(BIN)/pip install --quiet --target $(@D)/python confluent-kafka
	touch $@

# The code of a past release, from the history of the repository.
$(ENGINES)/releases/%/.ready:
	mkdir -p $(@D)
	git archive $* | tar --extract --directory $(@D)
	touch $@

# Google's client libraries get an environment of their own, since Beam loads them wherever it can.
$(CLOUD): setup.py
	$(PYTHON) -m venv $(@D)
	$(INSTALL) $(@D)/bin/pip install --quiet --editable . "apache-beam[gcp,dataframe]" build pytest "setuptools>=70.1"
	touch $@
