"""Two normal numbers from one word of SplitMix64, for a vector of streams at once.

The transform works in single precision, which puts twice as many lanes in a register. Its error of
a few parts in ten million changes a probability of 1e-30 by under 0.01%. The radius has 31 bits,
and a second word refines the smallest of those, so the tails reach past 9 standard deviations.
"""

import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from tailrace.util.randomness import GOLDEN, MIXERS

COARSE = 2**12  # below this, 31 bits would step visibly through the tail

_ROOT_HALF_BITS, _ONE_BITS = 0x3F3504F3, 0x7F << 23

# Chebyshev interpolants, highest power first: -2 log(1 + m) / m, then two in the angle's square.
_LOG = (
    *(-0.17066626, 0.28538516, -0.29954803, 0.33155987, -0.39911866),
    *(0.50002706, -0.66668385, 0.99999994, -2.0),
)
_SINE = (2.6051077e-06, -0.00019809017, 0.00833305, -0.16666658, 1.0)
_COSINE = (2.3152417e-05, -0.0013853629, 0.041663572, -0.49999905, 0.99999994)

Value = Any  # an LLVM vector


class BoxMuller:
    def __init__(self, builder: Any, width: int) -> None:
        self._do, self._width = builder, width
        self.words = ir.VectorType(ir.IntType(64), width)
        self.doubles = ir.VectorType(ir.DoubleType(), width)
        self.singles = ir.VectorType(ir.FloatType(), width)
        self._halves = ir.VectorType(ir.IntType(32), width)

    def counter(self, key: Value, pair: Value) -> Value:
        return self.following(self._do.add(key, self._do.mul(pair, self.word(int(GOLDEN)))))

    def following(self, counter: Value) -> Value:
        return self._do.add(counter, self.word(int(GOLDEN)))

    def pair(self, counter: Value) -> tuple[Value, Value]:
        """As singles. The angle is within a quarter turn of 0, and a spare bit turns it round."""
        do, word = self._do, self._scrambled(counter)
        low = do.trunc(word, self._halves)
        radius = do.bitcast(self._radius(word), self._halves)
        radius = do.bitcast(do.xor(radius, do.shl(low, self._half(31))), self.singles)
        angle = do.fmul(do.sitofp(low, self.singles), self._single(math.pi / 2**32))
        square = do.fmul(angle, angle)
        return (
            do.fmul(radius, self._polynomial(_COSINE, square)),
            do.fmul(do.fmul(radius, angle), self._polynomial(_SINE, square)),
        )

    def anywhere(self, flags: Value) -> Any:
        bits = ir.IntType(self._width)
        return self._do.icmp_unsigned("!=", self._do.bitcast(flags, bits), bits(0))

    def word(self, value: int) -> Value:
        return ir.Constant(self.words, [value] * self._width)

    def _radius(self, word: Value) -> Value:
        do = self._do
        # The uniform number, as a power of two and a factor between sqrt(1/2) and sqrt(2).
        bits = do.bitcast(self._uniform(word), self._halves)
        shifted = do.add(bits, self._half(_ONE_BITS - _ROOT_HALF_BITS - (158 << 23)))
        power = do.sitofp(do.ashr(shifted, self._half(23)), self.singles)
        factor = do.add(do.and_(shifted, self._half(2**23 - 1)), self._half(_ROOT_HALF_BITS))
        rest = do.fsub(do.bitcast(factor, self.singles), self._single(1.0))
        whole = do.fmul(power, self._single(-2 * math.log(2)))
        return self._call("sqrt", self._call("fma", rest, self._polynomial(_LOG, rest), whole))

    def _uniform(self, word: Value) -> Value:
        """Between 0 and 2**31."""
        do = self._do
        count = do.trunc(do.lshr(word, self.word(33)), self._halves)
        coarse = do.icmp_signed("<", count, self._half(COARSE))
        middle, usual = self._single(0.5), do.block
        with do.if_then(self.anywhere(coarse), likely=False):
            more = do.or_(do.lshr(self._scrambled(word), self.word(1)), self.word(1))
            fine = do.fmul(do.sitofp(more, self.singles), self._single(2.0**-63))
            refined, rare = do.select(coarse, fine, middle), do.block
        fraction = do.phi(self.singles)
        fraction.add_incoming(middle, usual)
        fraction.add_incoming(refined, rare)
        return do.fadd(do.sitofp(count, self.singles), fraction)

    def _scrambled(self, bits: Value) -> Value:
        """As `randomness.scramble`."""
        do = self._do
        for shift, factor in zip((30, 27), MIXERS, strict=True):
            bits = do.mul(do.xor(bits, do.lshr(bits, self.word(shift))), self.word(int(factor)))
        return do.xor(bits, do.lshr(bits, self.word(31)))

    def _polynomial(self, coefficients: Sequence[float], x: Value) -> Value:
        value = self._single(coefficients[0])
        for coefficient in coefficients[1:]:
            value = self._call("fma", value, x, self._single(coefficient))
        return value

    def _call(self, name: str, *args: Value) -> Value:
        kind = ir.FunctionType(self.singles, [self.singles] * len(args))
        name = f"llvm.{name}.v{self._width}f32"
        return self._do.call(cgutils.get_or_insert_function(self._do.module, kind, name), args)

    def _single(self, value: float) -> Value:
        return ir.Constant(self.singles, [value] * self._width)

    def _half(self, value: int) -> Value:
        return ir.Constant(self._halves, [value] * self._width)
