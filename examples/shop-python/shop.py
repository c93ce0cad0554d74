# A shop's handler of events. Run it with: pip install standardwebhooks && FORWARD_SECRET=whsec_… python3 shop.py
import json
import os
from http.server import BaseHTTPRequestHandler, HTTPServer

from standardwebhooks import Webhook, WebhookVerificationError

webhook: Webhook = Webhook(os.environ["FORWARD_SECRET"])
handled: set[str] = set()  # In a real shop: a unique key, written in one transaction with the order.


class Handler(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        body: bytes = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        try:
            event = webhook.verify(body, dict(self.headers))  # the raw bytes, never parsed JSON
        except (WebhookVerificationError, ValueError):
            return self.send_error(401)
        if event["id"] not in handled:
            data = event["data"]
            paid: bool = event["type"] == "payment.received" and data["match"] == "matched"
            print("fulfil" if paid else f"look at {data.get('match', event['type'])}", json.dumps(data.get("order_id")), flush=True)
            handled.add(event["id"])
        self.send_response(204)
        self.end_headers()


server: HTTPServer = HTTPServer(("127.0.0.1", int(os.environ.get("PORT", 3000))), Handler)
print("listening on", server.server_port, flush=True)
server.serve_forever()
