"""What an easyident prints, by the manual, and ways to follow a simulated one."""

import re


def summed(body, end=b"\r\n"):
    """`body` ends with its last comma."""
    data = body.encode() + b"#"
    return data + b"%04x" % sum(data) + end


def requests(simulator):
    """What the program has sent, without numbers and sums: "rd,5"."""
    found = re.findall(rb"([a-z2_]+),[0-9]+,([^#]*)#", simulator.wire.received)
    return [(name + b"," + values).decode().strip(",") for name, values in found]


def at_request(simulator, start, action, skip=0):
    """Calls `action` once, when a request that starts so has come `skip` times before."""
    matches = []

    def on_request(request):
        if re.sub(rb",[0-9]+,", b",", request, count=1).startswith(start.encode()):
            matches.append(request)
            if len(matches) > skip:
                simulator.on_request = None
                action()

    simulator.on_request = on_request


def _rows(*rows):
    return "".join(f"{row}\r\n" for row in rows).encode()


def _numbered(first):
    return [
        f"{start:02}:" + " ".join(f"{register:08}" for register in range(start, start + 8))
        for start in range(first, 64, 8)
    ]


DUMPS = {
    "hitags": _rows(
        "00:e7120478 ca0000aa 48544f4e 4d494b52 00000004 00000005 00000006 465f4f4b", *_numbered(8)
    ),
    "hitag1": _rows(
        "00:283fab35 ff77aa00 -secret- -secret- -secret- -secret- -secret- -secret-",
        "08:-secret- -secret- -secret- -secret- -secret- -secret- -secret- -secret-",
        *_numbered(16),
    ),
    "em4150": _rows(
        "Dump of the 4150 Tag",
        "00:00000000 00000000 00000000 00000003",
        "04:00000004 00000005 00000006 00000007",
        "08:88888888 99999999 10101010 00000011",
        "12:00000012 00000013 00000014 00000015",
        "16:16161616 17171717 18181818 19191919",
        "20:00000020 00000021 00000022 00000023",
        "24:24242424 25252525 26262626 27272727",
        "28:00000028 00000029 00000030 00000031",
        "32:0002ef3d dfe01032",
        "",
    ),
}
MODE = _rows(
    "sel           :hitags",
    "poll          :hitags",
    "cc            :off",
    "wordsel       :off(Serialnumber)",
    "login         :no",
    "header        :on",
    "prefix        :off",
    "lrc           :on",
    "postfix       :off",
    "baudrate      : 9600",
    "signal        :off",
    "dtrigger      :2",
    "dformat       :off",
    "rf            :on",
    "pollm 4150    :off",
    "pollm hitag1  :off",
    "pollm hitag2  :off",
    "pollm hitags  :off",
)
SIGNATURES = _rows(
    "system_id ............. pondi_baseline,0100,0310,May 4 2014,18:59:54",
    "main .................. 0309",
    "pl/hitagS ............. 0302",
    "flash_API/HJ .......... 0102",
    "EM4100 ................ 0300",
    "hitag1 deb ............ 0101",
    "hitagS_p2 ............. 0105",
    "",
)
