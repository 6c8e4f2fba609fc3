"""Users' names, as parts of other programs' topics. Names that differ stay different."""

import re
import unicodedata
from urllib.parse import quote
from zlib import crc32

MQTT_SPECIAL = "/+#$%"
PLAIN_IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*")
LONGEST_IDENTIFIER = 60


def mqtt_level(name: str) -> str:
    """Write what MQTT reserves as in a URL.

    >>> mqtt_level("Büro 1/2 #3")
    'Büro 1%2F2 %233'
    """
    letters = (c if c.isprintable() and c not in MQTT_SPECIAL else quote(c, safe="") for c in name)
    return "".join(letters)


def osc_part(name: str) -> str:
    """An address of OSC is ASCII, and reserves the space and most punctuation.

    >>> osc_part("Büro 1")
    'B%C3%BCro%201'
    """
    return quote(name, safe="")


def identifier(name: str) -> str:
    """Suit both ROS 2 and Home Assistant. A name that has to change gets a checksum.

    >>> identifier("lab_2"), identifier("2. Büro")
    ('lab_2', 'n_2_Buro_706fe696')
    """
    if PLAIN_IDENTIFIER.fullmatch(name) and len(name) <= LONGEST_IDENTIFIER:
        return name
    unaccented = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    words = re.findall(r"[A-Za-z0-9]+", unaccented[:LONGEST_IDENTIFIER])
    if not words or words[0][0].isdigit():
        words.insert(0, "n")
    return "_".join([*words, f"{crc32(name.encode()):08x}"])
