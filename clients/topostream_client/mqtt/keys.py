"""What vendors call the parts of a JSON payload. Every list is of `plain` keys."""

import re
from functools import lru_cache
from typing import Any


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


#: Keys of a sample's time, the most trusted first.
TIMES = _words(
    "t timestamp ts time datetime unix epoch utc tst tstamp stamp tm dt localtime measuredat"
    " sampledat observedat dateobserved recordedat collectedat capturedat createdat created sentat"
    " reportedat publishedat updatedat updated lastupdate lastupdated lastseen receivedat zeit"
    " zeitstempel date"
)
# A word for a time, with whose it is before it or its form after it.
_OTHER_TIME = re.compile(
    r"(source|sample|measure|measurement|observation|phenomenon|event|reading|record|data|device"
    r"|sensor|report|update|publish|send|msg|message|current|local|utc|unix|epoch|iso)?"
    r"(timestamp|datetime|time|ts|epoch|unix)"
    r"(utc|local|unix|epoch|iso|iso8601|s|sec|seconds|ms|msec|millis|milliseconds|us|ns|nano)?"
)
#: Those of them that stand for a reading, such as days or a difference, unless they hold a time.
TIMES_IF_PLAUSIBLE = frozenset(_words("tm dt tst stamp utc unix created updated date"))
#: Keys that hold the readings, and add nothing to their names.
WRAPPERS = frozenset(
    _words(
        "values vals data d payload body params readings measurements measurement measures metrics"
        " fields telemetry sensors sensordata sensorvalues sensordatavalues tags tagdata taglist"
        " properties attributes state reported result results message messages msg content"
        " records samples items entries points datapoints variables channels signals"
        " observations event events series timeseries object decoded decodedpayload payloadfields"
        " uplinkmessage propertyvalues statussns daten werte messwerte"
    )
)
#: Keys of the reading itself, in a record or beside its unit and time.
VALUES = frozenset(
    _words(
        "value val reading currentvalue presentvalue tagvalue sensorvalue measuredvalue"
        " numericvalue doublevalue floatvalue intvalue integervalue longvalue booleanvalue"
        " boolvalue wert valor valeur"
    )
)
#: Keys that are the value only with no other reading beside them: `v` may be volts.
LONE_VALUES = frozenset(_words("v pv body data"))
#: Keys of a record's name, the best first.
NAMES = _words(
    "name n tagname tag key sensorname sensor metricname metric channelname channel variablename"
    " variable var pointname point datapoint signalname signal parametername parameter param"
    " propertyname property propertyalias attribute field measurand measurement quantity"
    " displayname browsename label itemname item tagpath path code k valuetype sensortype alias"
    " tagid sensorid channelid pointid datapointid metricid variableid propertyid itemid nodeid"
    " register address addr ch type id"
)
#: Those that as often describe a message or a device, and so name a record only in a list.
NAMES_IN_LISTS = frozenset(_words("code k path address addr type id"))
#: Keys that tell apart the devices in one list.
DEVICES = _words("devicename device deviceid devid assetid asset machine machineid mac serial")
UNITS = _words("unit units u uom engunit engunits eu unitofmeasure unitofmeasurement einheit")
QUALITIES = frozenset(_words("quality q qc qualitycode statuscode status valid good"))
#: What else describes a value.
ABOUT_A_VALUE = frozenset(_words("type datatype alias lc")) | QUALITIES
#: Objects that describe the message.
METADATA = frozenset(_words("meta metadata"))
#: Objects whose time is that of the readings beside them.
HEADERS = frozenset(_words("header headers head envelope info"))
#: What describes the message or its radio link, if it stands beside a wrapper.
ENVELOPE = HEADERS | frozenset(
    _words(
        "deviceinfo enddeviceids"
        " rxmetadata rxinfo txinfo settings networkids versionids locations fport dr adr confirmed"
        " consumedairtime qos retain type msgtype messagetype port uptime millis counter cnt"
        " index no nr num n count packet frame"
    )
)
_IDS = frozenset(
    _words(
        "idx msgid messageid deviceid devid sensorid nodeid clientid gatewayid gwid"
        " seqno seqnr seqnum seqid sequenceno sequencenumber msgno msgnum msgcount msgcounter"
        " messageno messagenumber messagecount messagecounter packetnumber packetcounter"
        " framecounter framecount fcnt serial serialno serialnumber imei imsi iccid deveui devaddr"
        " macaddress device gateway node sender"
    )
)
_ID_ENDINGS = frozenset(_words("id uid uuid guid seq sequence sn mac eui"))
_VERSION_ENDINGS = frozenset(_words("version ver firmware fw specversion swversion fwversion"))
_TIME_ENDINGS = frozenset(_words("time ts timestamp at date epoch seen changed updated"))
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")


@lru_cache(maxsize=8192)
def _parts(key: str) -> tuple[str, str]:
    """The key in small letters and digits alone, and its last word."""
    if key in ("T", "V"):
        # A temperature and a voltage.
        return key, key
    words = _WORD.findall(key) if key.isascii() else [key]
    return "".join(words).lower(), (words or [""])[-1].lower()


def plain(key: str) -> str:
    """`Time_Stamp`, `@timestamp` and `timeStamp` are all `timestamp`."""
    return _parts(key[:100])[0]


@lru_cache(maxsize=8192)
def time_rank(form: str) -> int | None:
    """How far down the keys of a sample's time this plain key comes, if it is one."""
    if form in TIMES:
        return TIMES.index(form)
    if _OTHER_TIME.fullmatch(form):
        # Still before the times of sending and receiving.
        return TIMES.index("localtime")
    return len(TIMES) if form in ("servertimestamp", "servertime") else None


def is_id(key: str, value: Any) -> bool:
    """Whether it is an id, a sequence number or a version. Only the last has a fraction."""
    whole, ending = _parts(key[:100])
    if ending in _VERSION_ENDINGS:
        return True
    is_whole = not isinstance(value, float) or value.is_integer()
    return is_whole and (whole in _IDS or ending in _ID_ENDINGS)


def ends_as_a_time(key: str) -> bool:
    return _parts(key[:100])[1] in _TIME_ENDINGS
