"""Polynomials over the field of `sketches.field`: lowest coefficient first, the last not zero."""

from __future__ import annotations

import itertools

import numpy as np

from beam_robust.kernels import Ints, kernel
from beam_robust.sketches.field import PRIME, from_count, inverse, plus, times


@kernel
def shortest_recurrence(terms: Ints) -> Ints:
    """The monic polynomial of least degree that annihilates the terms (Berlekamp and Massey)."""
    current = np.zeros(len(terms) + 1, np.int64)
    current[0] = 1
    previous, length, gap, last_miss = current.copy(), 0, 1, 1
    for index in range(len(terms)):
        miss = 0
        for lag in range(length + 1):
            miss = plus(miss, times(current[lag], terms[index - lag]))
        if miss:
            before, factor = current.copy(), from_count(-times(miss, inverse(last_miss)))
            for lag in range(gap, index + 2):
                current[lag] = plus(current[lag], times(factor, previous[lag - gap]))
            if 2 * length <= index:
                previous, length, gap, last_miss = before, index + 1 - length, 0, miss
        gap += 1
    return current[: length + 1][::-1].copy()


def distinct_roots(monic: Ints) -> list[int] | None:
    """The roots, if they are as many as the degree and all different.

    Half of all elements are squares, so asking which shifted roots are squares splits a factor.
    """
    if len(monic) > 2 and _power(0, PRIME, monic).tolist() != [0, 1]:
        return None
    roots, factors, shifts = [], [monic], itertools.count()
    while factors:
        factor = factors.pop()
        if len(factor) == 2:
            roots.append(-int(factor[0]) % PRIME)
        elif len(factor) > 2:
            symbol = _power(next(shifts), PRIME // 2, factor)
            symbol[0] = (int(symbol[0]) - 1) % PRIME
            squares = _gcd(factor, symbol)
            factors += [squares, divide(factor, squares)[0]]
    return roots


@kernel
def divide(dividend: Ints, divisor: Ints) -> tuple[Ints, Ints]:
    """The quotient and the remainder."""
    rest, degree, scale = dividend.copy(), len(divisor) - 1, inverse(divisor[-1])
    quotient = np.zeros(max(len(rest) - degree, 0), np.int64)
    for power in range(len(quotient) - 1, -1, -1):
        quotient[power] = times(rest[power + degree], scale)
        factor = from_count(-quotient[power])
        for index in range(degree):
            rest[power + index] = plus(rest[power + index], times(factor, divisor[index]))
    return quotient, _trimmed(rest[:degree])


@kernel
def _trimmed(coefficients: Ints) -> Ints:
    length = len(coefficients)
    while length and not coefficients[length - 1]:
        length -= 1
    return coefficients[:length].copy()


@kernel
def _multiply(left: Ints, right: Ints) -> Ints:
    product = np.zeros(max(len(left) + len(right) - 1, 0), np.int64)
    for power in range(len(left)):
        for index in range(len(right)):
            product[power + index] = plus(product[power + index], times(left[power], right[index]))
    return product


@kernel
def _power(shift: int, exponent: int, modulus: Ints) -> Ints:
    """``(x + shift) ** exponent``, reduced."""
    base, result = np.ones(2, np.int64), np.ones(1, np.int64)
    base[0] = shift
    for bit in range(60, -1, -1):
        result = _multiply(result, result)
        if exponent >> bit & 1:
            result = _multiply(result, base)
        result = divide(result, modulus)[1]
    return result


@kernel
def _gcd(left: Ints, right: Ints) -> Ints:
    right = _trimmed(right)
    while len(right):
        left, right = right, divide(left, right)[1]
    return divide(left, left[-1:].copy())[0]
