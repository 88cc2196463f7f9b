"""A stand-in for a schema registry, on loopback, with the routes that serialisers and windstreamer use."""

import json
import re
import threading
import uuid
from base64 import b64encode
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote

from confluent_kafka.schema_registry import SchemaRegistryClient
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format, timestamp_pb2, wrappers_pb2

CONTEXT = re.compile(r"^:\.[^:]*:")


class StandIn:
    def __init__(self, login=None):
        self.schemas, self.contexts, self.subjects, self.asked = [], {}, {}, []
        self.deleted = set()
        """The subjects that are soft-deleted."""
        self.outage = None
        """A status and a body, with which to answer everything."""
        stand_in = self

        class Handler(BaseHTTPRequestHandler):
            def answer(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                stand_in.asked.append(self.path)
                if login and self.headers.get("Authorization") != f"Basic {b64encode(login.encode()).decode()}":
                    status, content = 401, {"error_code": 401}
                else:
                    status, content = stand_in.outage or stand_in.route(self.path, body and json.loads(body))
                data = json.dumps(content).encode()
                self.send_response(status)
                self.send_header("Content-Length", str(len(data)))
                self.end_headers()
                self.wfile.write(data)

            do_GET = do_POST = answer

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def client(self):
        return SchemaRegistryClient({"url": self.url})

    def register(self, subject, entry):
        """A subject such as `:.farm:readings-value` is in a context, and each context counts its own ids."""
        context = context_of(subject)
        ids, versions = self.contexts.setdefault(context, []), self.subjects.setdefault(subject, [])
        for known in self.schemas, ids, versions:
            known += [entry] * (entry not in known)
        return self._described(subject, entry)

    def route(self, address, posted):
        path, _, query = address.partition("?")
        query = dict(parse_qsl(query))
        if path == "/schemas/types":
            return 200, ["AVRO", "JSON", "PROTOBUF"]
        if path.startswith("/associations"):
            return 200, []
        if posted:
            return 200, self.register(unquote(path.split("/")[2]), posted)
        held = [self._described(subject, entry) for subject, entries in self.subjects.items() for entry in entries]
        held.sort(key=lambda one: context_of(one["subject"]))  # the default context is searched first

        def under(subject, candidates):
            return [one for one in candidates if subject in (one["subject"], CONTEXT.sub("", one["subject"]))]

        if asked := re.fullmatch(r"/schemas/(id|guid)s/(.+)", path):
            found = [one for one in held if str(one[asked[1]]) == asked[2]]
            if asked[1] == "id":
                found = under(query.get("subject"), found) or [one for one in found if not context_of(one["subject"])]
        elif asked := re.fullmatch(r"/subjects/(.+)/versions/(\d+)", path):
            found = [one for one in under(unquote(asked[1]), held) if one["version"] == int(asked[2])]
            if query.get("deleted", "").lower() != "true":
                found = [one for one in found if one["subject"] not in self.deleted]
        if not asked or not found:
            return 404, {"error_code": 404 if not asked else 40403 if "/schemas/" in path else 40402}
        entry = {key: value for key, value in found[0].items() if value != "AVRO"}
        as_text = entry.get("schemaType") == "PROTOBUF" and query.get("format") != "serialized"
        return 200, entry | ({"schema": 'syntax = "proto3";'} if as_text else {})

    def _described(self, subject, entry):
        number, version = self.contexts[context_of(subject)].index(entry) + 1, self.subjects[subject].index(entry) + 1
        guid = str(uuid.UUID(int=self.schemas.index(entry) + 1))
        return entry | {"id": number, "guid": guid, "subject": subject, "version": version}


def context_of(subject):
    return "".join(CONTEXT.findall(subject))


def protobuf_class(name, *files):
    """A message's class, from file descriptors in text form."""
    pool = descriptor_pool.DescriptorPool()
    for module in timestamp_pb2, wrappers_pb2:
        pool.AddSerializedFile(module.DESCRIPTOR.serialized_pb)
    for text in files:
        pool.AddSerializedFile(text_format.Parse(text, descriptor_pb2.FileDescriptorProto()).SerializeToString())
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(name))


AVRO = {
    "type": "record",
    "name": "Reading",
    "namespace": "farm",
    "fields": [
        {"name": "time", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "site", "type": "string"},
        *({"name": name, "type": ["null", "float"], "default": None} for name in ("speed", "direction")),
        {"name": "power", "type": ["null", "double"], "default": None},
    ],
}
PROTOBUF = """
name: "farm.proto" package: "farm" syntax: "proto3"
dependency: "google/protobuf/timestamp.proto" dependency: "google/protobuf/wrappers.proto"
message_type { name: "Other" }
message_type {
  name: "Reading"
  field { name: "time" number: 1 type: TYPE_MESSAGE type_name: ".google.protobuf.Timestamp" }
  field { name: "site" number: 2 type: TYPE_STRING }
  field { name: "speed" number: 3 type: TYPE_FLOAT proto3_optional: true oneof_index: 0 }
  field { name: "direction" number: 4 type: TYPE_MESSAGE type_name: ".google.protobuf.FloatValue" }
  field { name: "power" number: 5 type: TYPE_DOUBLE proto3_optional: true oneof_index: 1 }
  oneof_decl { name: "_speed" } oneof_decl { name: "_power" }
}
"""
