"""The words that people use for each column, for units, and for yes and no (docs/formats/tables.md)."""

from typing import NamedTuple

# Each unit's spellings, and the units in which a column may be given, by the end of its name.
UNIT_WORDS = {
    word: unit
    for unit, words in {
        "s": "s sec secs second seconds",
        "ms": "ms msec msecs millisec millisecs millisecond milliseconds millis",
        "cycles": "cycles cycle cyc cycs cy",
        "mw": "mw megawatt megawatts",
        "kw": "kw kilowatt kilowatts",
        "hz": "hz hertz",
        "pct": "pct percent percentage",
        "pu": "pu",
    }.items()
    for word in words.split()
}
UNITS_OF = {"s": ("s", "ms", "cycles"), "mw": ("mw", "kw"), "hz": ("hz",), "pu": ("pu",)}
FILLER_WORDS = ("in", "of", "the", "to", "ufls", "uf", "81u")
YES = "yes y true t 1 x on enabled enable active armed in in_service inservice closed online"
NO = (
    "no n false f 0 off disabled disable inactive unarmed disarmed not_armed out out_of_service oos not_in_service "
    "open offline blocked bypassed retired removed decommissioned"
)
TRUTH = dict.fromkeys(YES.split(), True) | dict.fromkeys(NO.split(), False)


class Words(NamedTuple):
    """`names` are headings that mean the column, run together and without a unit; "-" is a unit alone.

    A heading with one of the `clues` might mean it, and is asked about. "a+b" needs both words.
    """

    names: str = ""
    clues: str = ""


_LOAD = "- load demand grossload feeder feederload peak peakload peakdemand"
_TIME = "s ms cycles delay time timer pickup dwell td tp tb breaker bkr cb"
# A percentage is a load only if its heading says of what.
PERCENT_OF_BUS = ("bus", "busload", "shedbus", "shedbusload", "busloadshed")
WORDS = {
    "bus": Words("busnumber busno busnum busnr busid pssebus pssebusnumber pssebusno ibus node busname"),
    "area": Words("areanumber areano areanum areaid areaname"),
    "stage": Words("stagenumber stageno stagename step stepnumber stepno block"),
    "feeder": Words("feederid feedernumber feederno feedername fdr circuit circuitid circuitnumber circuitname ckt"),
    "label": Words("name"),
    "substation": Words("substationname station stationname sub"),
    "load_mw": Words(_LOAD),
    "shed_mw": Words(f"{_LOAD} loadshed shedload amount armed armedload loadarmed block blocksize"),
    "der_mw": Words("dg feederder deroutput", "der dg pv solar btm rooftop embedded distributed wind"),
    "sheddable_mw": Words("sheddableload", "sheddable shed shedable armed interruptible ufls"),
    "threshold_hz": Words(
        "- frequency freq f setpoint setting trip pickup tripfrequency tripfreq pickupfrequency pickupfreq "
        "frequencysetpoint freqsetpoint frequencysetting freqsetting frequencythreshold thresholdfrequency "
        "trippoint tripsetpoint tripsetting relaysetting underfrequency"
    ),
    "pickup_s": Words(
        "delay timedelay delaytime relaydelay relaytime relaytimedelay intentionaldelay intentionaltimedelay "
        "pickuptime pickupdelay tripdelay timer td",
        _TIME,
    ),
    "breaker_s": Words(
        "breakertime breakerdelay breakeropening breakeropeningtime breakeroperatingtime breakerclearingtime "
        "circuitbreaker circuitbreakertime cb cbtime cbdelay bkr bkrtime tb",
        _TIME,
    ),
    "total_s": Words("totaltime totaldelay totaltimedelay totaloperatingtime totalclearingtime totaltriptime"),
    "p_max_mw": Words("", "pmax pt capacity headroom p+max max+mw maximum+mw limit+mw"),
    "xd_prime_pu": Words("", "xdp xdprime xd1 xpd transient xd+prime xd+p"),
    "fast_fraction": Words("", "fast fhp hp"),
    "trip_hz": Words("tripfrequency", "trip ufls underfrequency overfrequency"),
    "trip_s": Words("tripdelay triptime", "trip delay pickup"),
    "protected": Words(
        "critical criticalload essential exempt excluded donotshed noshed",
        "protect protected protection critical essential exempt exclude excluded priority sheddable hospital",
    ),
    # Every table may have these two.
    "enabled": Words(
        "status service inservice active armed enable on relaystatus relayenabled relayservice feederstatus",
        "enabled status armed active",
    ),
    "disabled": Words("outservice blocked bypassed inactive", "disabled blocked bypassed inactive exempt excluded"),
}
# On a feeder these are DER. At a bus they may be the output of its units.
FEEDER_DER_CLUES = ("gen", "generation")
SWITCHES = ("enabled", "disabled")
