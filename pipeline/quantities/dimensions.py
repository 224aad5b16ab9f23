"""Dimensions, as powers of length, time and energy. The length may stand for an angle."""

from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Dimension:
    """Its ``name`` and ``example`` are for messages. A rate and a frequency differ only in them."""

    length: float = 0
    time: float = 0
    energy: float = 0
    name: str = field(default="", compare=False)
    example: str = field(default="", compare=False)

    @property
    def powers(self) -> tuple[float, float, float]:
        return self.length, self.time, self.energy

    def __mul__(self, other: "Dimension") -> "Dimension":
        length, time, energy = (a + b for a, b in zip(self.powers, other.powers, strict=True))
        return Dimension(length, time, energy)

    def __pow__(self, power: float) -> "Dimension":
        return Dimension(self.length * power, self.time * power, self.energy * power)

    def __truediv__(self, other: "Dimension") -> "Dimension":
        return self * other**-1

    @property
    def without_length(self) -> "Dimension":
        """What is left of it where the coordinate is an angle, which is a pure number."""
        if not self.length:
            return self
        return Dimension(0, self.time, self.energy)

    @property
    def for_angle(self) -> "Dimension":
        """The same, under its name where the coordinate is an angle."""
        if not self.length:
            return self
        spelt = str(Dimension(*self.powers)).replace("length", "angle")
        return next((each for each in _OF_ANGLES if each == self), replace(self, name=spelt))

    def __str__(self) -> str:
        powers = zip(("energy", "length", "time"), (self.energy, *self.powers[:2]), strict=True)
        spelt = " × ".join(word + f"^{power:g}" * (power != 1) for word, power in powers if power)
        return self.name or next((each.name for each in _NAMED if each == self), spelt)


NUMBER = Dimension(name="a pure number")
LENGTH = Dimension(1, 0, 0, "a length", "1 angstrom")
TIME = Dimension(0, 1, 0, "a time", "10 fs")
ENERGY = Dimension(0, 0, 1, "an energy", "0.1 eV")
TEMPERATURE = Dimension(0, 0, 1, "a temperature or an energy", "300 K")
BETA = Dimension(0, 0, -1, "an inverse energy", "40 1/eV")
RATE = Dimension(0, -1, 0, "a rate", "10 1/ps")
FREQUENCY = Dimension(0, -1, 0, "an angular frequency", "200 cm^-1")
MASS = Dimension(-2, 2, 1, "a mass", "1 amu")
MOMENTUM = Dimension(-1, 1, 1, "a momentum", "1 amu*angstrom/ps")
ACTION = Dimension(0, 1, 1, "an action", "0.658 eV*fs")
FORCE = Dimension(-1, 0, 1, "a force", "0.01 eV/angstrom")
_NAMED = (NUMBER, LENGTH, TIME, ENERGY, BETA, RATE, MASS, MOMENTUM, ACTION)
ADMITTANCE = Dimension(-2, 1, 1, "an admittance", "20 mS")
RESISTANCE = Dimension(2, -1, -1, "a resistance", "50 ohm")
_OF_ANGLES = (
    Dimension(1, 0, 0, "an angle", "60 deg"),
    Dimension(-2, 2, 1, "a moment of inertia or a capacitance", '3.2 amu*angstrom^2" or "6 pF'),
    Dimension(-1, 1, 1, "an angular momentum or a charge", "2 hbar"),
    Dimension(-1, 0, 1, "a torque or a current", "1 uA"),
    Dimension(1, -1, 0, "an angular velocity or a voltage", "1 uV"),
    Dimension(2, 0, -1, "an inductance", "1 nH"),
    ADMITTANCE,
    RESISTANCE,
)
