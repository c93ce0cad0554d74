# A shop's handler of events. Run it with: pip install standardwebhooks && FORWARD_SECRET=whsec_… python3 shop.py
import json
import os
from http.server import BaseHTTPRequestHandler, HTTPServer

from standardwebhooks import Webhook, WebhookVerificationError

webhook: Webhook = Webhook(os.environ["FORWARD_SECRET"])
paid: set[str | None] = set()  # In a real shop: UPDATE orders SET paid = true WHERE id = … AND NOT paid.


class Handler(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        body: bytes = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        try:
            event = webhook.verify(body, dict(self.headers))  # the raw bytes, never parsed JSON
        except (WebhookVerificationError, ValueError):
            return self.send_error(401)
        order: str | None = event["data"].get("order_id")
        match: str | None = event["data"].get("match")
        if match != "matched":
            print(f"look at {match or event['type']}", json.dumps(order), flush=True)
        elif order not in paid:
            print("fulfil", json.dumps(order), flush=True)
            paid.add(order)
        self.send_response(204)
        self.end_headers()


server: HTTPServer = HTTPServer(("127.0.0.1", int(os.environ.get("PORT", 3000))), Handler)
print("listening on", server.server_port, flush=True)
server.serve_forever()
