"""What the name of a column suggests about its role."""

import re
import unicodedata

_OWNERS = (
    "user|customer|cust|client|member|account|person|subject|patient|participant|shopper|visitor|"
    "player|household|card|device|subscriber|entity|author|driver|vehicle|sensor|meter|"
    # As Mixpanel, Amplitude, Segment, Google Analytics, pm4py and web servers call them.
    "distinct|amplitude|anonymous|user pseudo|case concept|org resource|c ip|client ip|remote addr"
)
_EVENTS = (
    r"(event|activity|action|concept)( ?(name|type))?|"
    r"(invoice|order|receipt|transaction|txn|basket|ticket) ?(id|no|number)?"
)
_RECEIPTS = "receiv|upload|ingest|process|load|insert|import|export|sync|server|sent|updat|modif"
_TIMES = r"\w*(time|date|stamp|epoch)|unix\w*|ts|t|dt|day|when|created|updated|datum|zeit|fecha"
_COUNTS = r"n|count|counts|cnt|freq|frequency|occurrences|nrows|num rows|count star|row count"
_INDEXES = r"|index|idx|row|row (no|num|number|id)|rowid|rownum|no|nr|unnamed 0|level 0|x|id"
_SAME_MEANING = {"lng": "longitude"}


def name_key(name: object) -> str:
    """A column's name without what people vary: letter case, spaces, dashes and underscores."""
    return re.sub(r"[\s_\-\ufeff]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def is_id_name(name: str) -> bool:
    """Such as `id`, `item_id`, `Customer ID`, `userId` and `user.$oid`."""
    return _is(
        name, rf"(.* )?(id|uid|uuid|guid|oid)|({_OWNERS}) ?(id|no|number|key)|case concept name"
    )


def is_owner_name(name: str, *, or_id: bool = True) -> bool:
    """Whether it names the kind of thing that has a log: `user` and `user_id`, not `item_id`.

    A plain `id`, which may also number the rows, counts unless `or_id` is false.
    """
    name = re.sub(r"\.\$(oid|number\w+)$", "", name)  # MongoDB wraps a value in its type
    owner = rf"({_OWNERS}) ?(id|uid|uuid|no|number|key|name)?"
    return _is(name, "id|uid|" * or_id + owner) or _is(name.rpartition(".")[2], owner)


def is_event_name(name: str) -> bool:
    """Whether it names a kind of event or a transaction, which many exports put first."""
    return _is(name, _EVENTS)


def is_receipt_time_name(name: str) -> bool:
    """Whether it names the time at which a system got or changed a row."""
    return _is(name, rf"(.* )?({_RECEIPTS})\w*( .*)?")


def is_time_name(name: str) -> bool:
    return _is(name, rf"(.* )?({_TIMES})( .*)?|.* at")


def is_count_name(name: str) -> bool:
    """What a GROUP BY or `value_counts` calls its counts."""
    return _is(name, _COUNTS)


def is_index_name(name: str) -> bool:
    return _is(name, _INDEXES)


def abbreviates(short: str, long: str) -> bool:
    """Whether one name is the start of the other, as `lat` is of `Latitude`."""
    short, long = (_SAME_MEANING.get(key, key) for key in map(name_key, (short, long)))
    return len(short) >= 3 and long.startswith(short)


def _is(name: str, pattern: str) -> bool:
    """Match the words of a name, in lower case with one space between them."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    return re.fullmatch(pattern, " ".join(words)) is not None
