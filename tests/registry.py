"""A stand-in for a schema registry, on loopback, with the routes that serialisers and windstreamer use."""

import json
import re
import threading
import uuid
from base64 import b64encode
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

from confluent_kafka.schema_registry import SchemaRegistryClient
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format, timestamp_pb2, wrappers_pb2


class StandIn:
    def __init__(self, login=None):
        self.schemas, self.subjects, self.asked = [], {}, []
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
        if entry not in self.schemas:
            self.schemas.append(entry)
        number, versions = self.schemas.index(entry) + 1, self.subjects.setdefault(subject, [])
        versions += [number] * (number not in versions)
        return entry | {"id": number, "guid": str(uuid.UUID(int=number)), "subject": subject, "version": len(versions)}

    def route(self, address, posted):
        path, _, query = address.partition("?")
        number = 0
        if path == "/schemas/types":
            return 200, ["AVRO", "JSON", "PROTOBUF"]
        if path.startswith("/associations"):
            return 200, []
        if posted:
            return 200, self.register(unquote(path.split("/")[2]), posted)
        if found := re.fullmatch(r"/schemas/(ids|guids)/(.+)", path):
            number = int(found[2]) if found[1] == "ids" else uuid.UUID(found[2]).int
        elif found := re.fullmatch(r"/subjects/(.+)/versions/(\d+)", path):
            number = dict(enumerate(self.subjects.get(unquote(found[1]), ()), 1)).get(int(found[2]), 0)
        if not 0 < number <= len(self.schemas):
            return 404, {"error_code": 40403 if found else 404}
        entry = {key: value for key, value in self.schemas[number - 1].items() if value != "AVRO"}
        as_text = entry.get("schemaType") == "PROTOBUF" and query != "format=serialized"
        return 200, entry | ({"schema": 'syntax = "proto3";'} if as_text else {})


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
