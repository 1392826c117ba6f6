"""The protocol buffers of DAG-PB, UnixFS and IPNS, with the fields that are used here."""

from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from indexer.records.replay import BadRecord

_Field = descriptor_pb2.FieldDescriptorProto
_BYTES, _NUMBER = _Field.TYPE_BYTES, _Field.TYPE_UINT64

# A name in brackets is a repeated field.
_MESSAGES: dict[str, dict[str, tuple[int, Any]]] = {
    "Link": {"hash": (1, _BYTES), "name": (2, _BYTES), "size": (3, _NUMBER)},
    "Node": {"data": (1, _BYTES), "[links]": (2, "Link")},
    "UnixFs": {"type": (1, _NUMBER), "data": (2, _BYTES), "size": (3, _NUMBER)}
    | {"[parts]": (4, _NUMBER)},
    "Ipns": {"signature": (8, _BYTES), "data": (9, _BYTES)},
}


def _classes() -> list[Any]:
    file = descriptor_pb2.FileDescriptorProto(name="ipfs.proto")
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for field, (number, kind) in fields.items():
            label = _Field.LABEL_REPEATED if field.startswith("[") else _Field.LABEL_OPTIONAL
            typed = {"type_name": kind} if isinstance(kind, str) else {"type": kind}
            message.field.add(name=field.strip("[]"), number=number, label=label, **typed)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return [message_factory.GetMessageClass(pool.FindMessageTypeByName(one)) for one in _MESSAGES]


Link, Node, UnixFs, Ipns = _classes()


def parse(kind: Any, data: bytes) -> Any:
    try:
        return kind.FromString(data)
    except DecodeError:
        raise BadRecord(f"it is not a protocol buffer of the kind {kind.__name__}") from None
