"""In each round, handles requests as a JSON service does."""
import hashlib
import json

from timed_rounds import run_rounds

BODY = json.dumps({"customer": "c-1", "items": [{"sku": f"sku-{n}", "count": n, "price": 1.5 * n} for n in range(60)]})


class Request:
    """A request and its context refer to each other, as in most frameworks, so only the collector frees them."""

    def __init__(self, number):
        self.headers = {"id": str(number), "accept": ["application/json"]}
        self.context = {"request": self, "spans": [[number]]}


def handle(request):
    order = json.loads(BODY)
    order["total"] = sum(item["count"] * item["price"] for item in order["items"])
    order["id"] = request.headers["id"]
    return hashlib.sha256(json.dumps(order).encode()).hexdigest()


def serve():
    for number in range(3000):
        handle(Request(number))


run_rounds(serve)
