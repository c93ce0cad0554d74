"""A shop's handler of events, for the tables of examples/orders/schema.sql. The rule is in rule.py.

Beside `receiver dev`, with Python 3.10 or later:

    pip install standardwebhooks 'psycopg[binary]'
    env $(cat .receiver/shop.env) TEST_COINS=yes python3 examples/shop-python/shop.py

It makes no orders or checkouts: examples/shop-go shows that half.
"""
import json
import os
from http.client import HTTPConnection, HTTPSConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import psycopg
from psycopg.rows import class_row
from standardwebhooks import Webhook, WebhookVerificationError

from rule import Decision, Event, Order, Shop, decide

MAX_BODY_BYTES: int = 8 << 20


def setting(name: str) -> str:
    value = os.environ.get(name)
    if not value:
        raise SystemExit(f"set {name}")
    return value


SHOP: Shop = Shop(store=os.environ.get("STORE") or "default", test=os.environ.get("TEST_COINS") == "yes")
WEBHOOK: Webhook = Webhook(setting("FORWARD_SECRET"))
DATABASE_URL: str = setting("SHOP_DATABASE_URL")
RECEIVER_URL: str = setting("RECEIVER_URL")
API_TOKEN: str = setting("API_TOKEN")


class Handler(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        """Answers 2xx only once all is done. After an exception, the receiver sends the event again."""
        try:
            length = int(self.headers.get("Content-Length", 0))
            body = self.rfile.read(min(max(length, 0), MAX_BODY_BYTES))
            event: Event = WEBHOOK.verify(body, dict(self.headers))  # the raw bytes, never parsed JSON
        except (WebhookVerificationError, ValueError):
            return self.send_error(401)
        decision = apply_rule(event)
        # After the commit, so that the shop keeps to its decline even if the answer is lost.
        if decision.action == "decline":
            decline(event["seq"], decision.reason)
        print(f"event {event['seq']}, order {json.dumps(event['data'].get('order_id'))}: {decision.action}", flush=True)
        self.send_response(204)
        self.end_headers()


def apply_rule(event: Event) -> Decision:
    """Runs the rule with the order's row locked, and commits the decision."""
    ids = {"order": event["data"].get("order_id"), "checkout": event["data"].get("checkout_intent_id"), "event": event["id"]}
    with psycopg.connect(DATABASE_URL) as tx:
        order = tx.cursor(row_factory=class_row(Order)).execute(
            """SELECT total, currency, cancelled, asked, paid_by, declined_events
               FROM shop.orders WHERE id = %(order)s FOR UPDATE""",
            ids,
        ).fetchone()
        decision = decide(SHOP, event, order)
        if decision.action == "fulfil":
            tx.execute("UPDATE shop.orders SET paid_by = %(checkout)s WHERE id = %(order)s", ids)
            # Your own work goes here, in tx. Leave what cannot be rolled back, such as an email, to whoever reads this row.
            tx.execute("INSERT INTO shop.shipments (order_id, bags) SELECT id, bags FROM shop.orders WHERE id = %(order)s", ids)
        elif decision.action == "decline":
            tx.execute(
                """UPDATE shop.orders SET declined_events = array_append(declined_events, %(event)s)
                   WHERE id = %(order)s AND %(event)s <> ALL (declined_events)""",
                ids,
            )
    return decision


def decline(seq: int, reason: str) -> None:
    """Hands a payment to a person. To repeat it does no harm."""
    url = urlsplit(f"{RECEIVER_URL}/v1/events/{seq}/decline")
    connection = (HTTPSConnection if url.scheme == "https" else HTTPConnection)(url.netloc, timeout=20)
    try:
        headers = {"Authorization": f"Bearer {API_TOKEN}", "Content-Type": "application/json"}
        connection.request("POST", url.path, json.dumps({"reason": reason}), headers)
        response = connection.getresponse()
        answer = (response.status, response.headers.get_content_type())
    finally:
        connection.close()
    # The receiver's own 404 means that it no longer has the event. A proxy's 200 or 404 has declined nothing.
    if answer not in ((200, "application/json"), (404, "application/problem+json")):
        raise RuntimeError(f"declining event {seq}: {answer}")


def main() -> None:
    with psycopg.connect(DATABASE_URL) as tx:  # stands for your own migrations
        tx.execute((Path(__file__).parent / "../orders/schema.sql").read_bytes())
    server = ThreadingHTTPServer(("127.0.0.1", int(os.environ.get("PORT") or 3000)), Handler)
    print(f"listening on http://127.0.0.1:{server.server_port}", flush=True)
    server.serve_forever()


if __name__ == "__main__":
    main()
