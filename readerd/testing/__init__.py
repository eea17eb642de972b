"""Simulated readers and cards, for testing programs that use readerd."""

from readerd.testing.balluff import BalluffProcessor, BalluffSimulator, BisCTag
from readerd.testing.cards.base import SimulatedCard
from readerd.testing.cards.classic import ClassicCard
from readerd.testing.cards.desfire import DesfireCard
from readerd.testing.cards.em import Em4100Card, Em4150Card
from readerd.testing.cards.hitag import Hitag1Card, Hitag2Card, HitagSCard
from readerd.testing.cards.processor import ProcessorCard, TypeBCard
from readerd.testing.cards.ultralight import UltralightCard
from readerd.testing.cards.vicinity import Iso15693Card
from readerd.testing.conformance import check_conformance
from readerd.testing.easyident import EasyidentSimulator
from readerd.testing.keyboard import KeyboardSimulator
from readerd.testing.osdp import OsdpSimulator
from readerd.testing.parsec import ParsecSimulator
from readerd.testing.pcsc import PcscSimulator
from readerd.testing.schlegel import SchlegelSimulator
from readerd.testing.serial import SerialSimulator
from readerd.testing.simulator import Simulator, StreamSimulator
from readerd.testing.wire import Wire

__all__ = [
    "BalluffProcessor",
    "BalluffSimulator",
    "BisCTag",
    "ClassicCard",
    "DesfireCard",
    "EasyidentSimulator",
    "Em4100Card",
    "Em4150Card",
    "Hitag1Card",
    "Hitag2Card",
    "HitagSCard",
    "Iso15693Card",
    "KeyboardSimulator",
    "OsdpSimulator",
    "ParsecSimulator",
    "PcscSimulator",
    "ProcessorCard",
    "SchlegelSimulator",
    "SerialSimulator",
    "SimulatedCard",
    "Simulator",
    "StreamSimulator",
    "TypeBCard",
    "UltralightCard",
    "Wire",
    "check_conformance",
]
