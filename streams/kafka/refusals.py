"""What a broker's refusal means, and its remedy. aiokafka's errors give a code, and at best a name."""

import contextlib
from collections.abc import Iterator

from aiokafka import errors


def denied(right: str, resource: str) -> str:
    return f"Kafka denies this user the right {right} on {resource}. The rights are listed in docs/kafka.md"


@contextlib.contextmanager
def writing_to(topic: str) -> Iterator[None]:
    """Add to a refusal what only the writer knows. The error keeps its class."""
    try:
        yield
    except errors.TopicAuthorizationFailedError as error:
        error.add_note(denied("Write", f"the topic {_named_in(error) or topic}"))
        raise
    except errors.MessageSizeTooLargeError as error:
        error.add_note(_too_large(topic))
        raise


@contextlib.contextmanager
def fetching() -> Iterator[None]:
    """Like `writing_to`, for a reader."""
    try:
        yield
    except errors.TopicAuthorizationFailedError as error:
        error.add_note(denied("Read", f"the topic {_named_in(error)}"))
        raise


def explain(error: BaseException) -> str | None:
    """None if it is no refusal that we know."""
    if isinstance(error, errors.KafkaError) and (notes := getattr(error, "__notes__", None)):
        return str(notes[0])
    match error:
        case errors.TopicAuthorizationFailedError():
            return denied("Read or Write", f"the topic {_named_in(error)}")
        case errors.GroupAuthorizationFailedError():
            return denied("Read", f"the group {_named_in(error)}")
        case errors.TransactionalIdAuthorizationFailed():
            return denied("Write", f"the transactional id {_named_in(error)}")
        case errors.ClusterAuthorizationFailedError():
            # An idempotent producer is let in if it may write any topic at all.
            return denied("Write", "every topic")
        case errors.MessageSizeTooLargeError():
            return _too_large("its topic")
        case errors.InvalidTimestampError():
            return (
                "a broker refuses the time on our records, so its clock is over an hour slower than this machine's. "
                "Nothing is lost. Set the clock that is wrong. To go on meanwhile, give each of the log's topics "
                "message.timestamp.type=LogAppendTime"
            )
    # The producer wraps what it did not expect in an error that says nothing.
    return explain(error.__cause__) if type(error) is errors.KafkaError and error.__cause__ else None


def _too_large(topic: str) -> str:
    return f"a record is larger than {topic} allows. Raise that topic's max.message.bytes: see docs/kafka.md"


def _named_in(error: Exception) -> str:
    """aiokafka gives a name, a set of names, or nothing."""
    names = error.args[0] if error.args else ""
    return ", ".join(sorted(names)) if isinstance(names, set) else str(names)
