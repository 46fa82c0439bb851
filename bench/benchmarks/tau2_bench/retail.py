"""The tools of the online shop."""

from collections import Counter
from typing import Annotated

from bench.benchmarks.tau2_bench.domain import Domain
from bench.core.records import Json
from bench.solvers.tools import ToolError

UserId = Annotated[str, "Like 'ana_ruiz_1234'."]
OrderId = Annotated[str, "Like '#W1234567', with the '#'."]
PaymentId = Annotated[
    str, "From the customer's or the order's details, like 'gift_card_1234567'. It pays or is paid."
]
ItemIds = Annotated[list[str], "Item ids from the order. Repeat an id for each copy that is meant."]
NewItemIds = Annotated[
    list[str], "For each of item_ids, in the same order, the id of a variant of the same product."
]
Street = Annotated[str, "Number and street, like '12 Oak Road'."]
Unit = Annotated[str, "The second line, like 'Suite 4', or ''."]
State = Annotated[str, "Like 'TX'."]
Country = Annotated[str, "Like 'USA'."]

_SET_LATER = (
    *("cancel_reason", "exchange_items", "exchange_new_items", "exchange_payment_method_id"),
    *("exchange_price_difference", "return_items", "return_payment_method_id"),
)
_ADDRESS = ("address1", "address2", "city", "country", "state", "zip")


class Retail(Domain):
    not_found = {
        "products": "Product not found",
        "users": "User not found",
        "orders": "Order not found",
    }

    def find_user_id_by_email(self, email: str) -> str:
        """Get a customer's user id from their email address."""
        users = self._tables["users"].scan()
        return _first_id([user for user in users if user["email"].lower() == email.lower()])

    def find_user_id_by_name_zip(self, first_name: str, last_name: str, zip: str) -> str:
        """Get a customer's user id from their name and zip code. Try their email address first,
        unless they cannot give it."""

        def fits(user: Json) -> bool:
            name = user["name"]["first_name"].lower(), user["name"]["last_name"].lower()
            return (*name, user["address"]["zip"]) == (first_name.lower(), last_name.lower(), zip)

        return _first_id(list(filter(fits, self._tables["users"].scan())))

    def get_user_details(self, user_id: UserId) -> Json:
        """Look up a customer: address, payment methods and order ids."""
        return self._tables["users"][user_id]

    def get_order_details(self, order_id: OrderId) -> Json:
        """Look up an order: status, items, address and payments."""
        return _shown(self._tables["orders"][order_id])

    def get_product_details(
        self, product_id: Annotated[str, "A product's id, which is not an item id."]
    ) -> Json:
        """List a product's variants, each with its item id, options, price and availability."""
        return self._tables["products"][product_id]

    def get_item_details(
        self, item_id: Annotated[str, "A variant's id, which is not a product id."]
    ) -> Json:
        """Look up one variant: its options, price and availability."""
        for product in self._tables["products"].scan():
            if item_id in product["variants"]:
                return dict(product["variants"][item_id])
        raise ToolError("Item not found")

    def list_all_product_types(self) -> dict[str, str]:
        """List the name and product id of everything that the shop sells."""
        products = self._tables["products"].scan()
        return dict(sorted({item["name"]: item["product_id"] for item in products}.items()))

    def cancel_pending_order(
        self,
        order_id: OrderId,
        reason: Annotated[str, "Either 'no longer needed' or 'ordered by mistake'."],
    ) -> Json:
        """Cancel an order that is still pending, and refund it: at once to a gift card, otherwise
        in 5 to 7 business days. First explain this to the customer and get a clear yes."""
        order = self._order(order_id, "pending", "cancelled")
        if reason not in ("no longer needed", "ordered by mistake"):
            raise ToolError("Invalid reason")
        for payment in list(order["payment_history"]):
            method = self._method(order, payment["payment_method_id"])
            _book(order, "refund", payment["amount"], method)
        order.update(status="cancelled", cancel_reason=reason)
        return _shown(order)

    def modify_pending_order_address(
        self,
        order_id: OrderId,
        address1: Street,
        address2: Unit,
        city: str,
        state: State,
        country: Country,
        zip: str,
    ) -> Json:
        """Change where a pending order is sent. First tell the customer the change and get a
        clear yes."""
        order = self._any_pending_order(order_id)
        order["address"] = _address(address1, address2, city, country, state, zip)
        return _shown(order)

    def modify_user_address(
        self,
        user_id: UserId,
        address1: Street,
        address2: Unit,
        city: str,
        state: State,
        country: Country,
        zip: str,
    ) -> Json:
        """Change a customer's default address. First tell them the change and get a clear yes."""
        user = self._tables["users"][user_id]
        user["address"] = _address(address1, address2, city, country, state, zip)
        return user

    def modify_pending_order_payment(self, order_id: OrderId, payment_method_id: PaymentId) -> Json:
        """Pay for a pending order in another way, and refund the first payment. First tell the
        customer the change and get a clear yes."""
        order = self._any_pending_order(order_id)
        method, payments = self._method(order, payment_method_id), order["payment_history"]
        if [payment["transaction_type"] for payment in payments] != ["payment"]:
            raise ToolError("There should be exactly one payment for a pending order")
        amount, earlier = payments[0]["amount"], payments[0]["payment_method_id"]
        if earlier == payment_method_id:
            raise ToolError("The new payment method should be different from the current one")
        _check_balance(method, amount, "the order")
        _book(order, "payment", amount, method)
        _book(order, "refund", amount, self._method(order, earlier))
        return _shown(order)

    def modify_pending_order_items(
        self,
        order_id: OrderId,
        item_ids: ItemIds,
        new_item_ids: NewItemIds,
        payment_method_id: PaymentId,
    ) -> Json:
        """Swap items of a pending order for other variants, and settle the difference. This works
        only once for an order. First tell the customer the change and get a clear yes."""
        order = self._order(order_id, "pending", "modified")
        if absent := _not_in(order, item_ids):
            raise ToolError(f"{absent[0]} not found")
        if len(item_ids) != len(new_item_ids):
            raise ToolError("The number of items to be exchanged should match")
        swaps = list(zip(item_ids, new_item_ids, strict=True))
        difference = 0.0
        for old, new in swaps:
            if old == new:
                raise ToolError("The new item id should be different from the old item id")
            variant = self._variant(order, old, new)
            difference += variant["price"] - _item(order, old)["price"]
        method = self._method(order, payment_method_id)
        _check_balance(method, difference, "the new item")
        _book(order, "payment" if difference > 0 else "refund", abs(difference), method)
        for old, new in swaps:
            # Upstream's bug: every item gets the price and the options of the last variant.
            _item(order, old).update(
                item_id=new, price=variant["price"], options=variant["options"]
            )
        order["status"] = "pending (item modified)"
        return _shown(order)

    def exchange_delivered_order_items(
        self,
        order_id: OrderId,
        item_ids: ItemIds,
        new_item_ids: NewItemIds,
        payment_method_id: PaymentId,
    ) -> Json:
        """Ask for items of a delivered order to be exchanged for other variants. An order allows
        one exchange or return in all. First tell the customer the details and get a clear yes."""
        order = self._order(order_id, "delivered", "exchanged")
        if absent := _not_in(order, item_ids):
            raise ToolError(f"Number of {absent[0]} not found.")
        if len(item_ids) != len(new_item_ids):
            raise ToolError("The number of items to be exchanged should match.")
        difference = 0.0
        for old, new in zip(item_ids, new_item_ids, strict=True):
            difference += self._variant(order, old, new)["price"] - _item(order, old)["price"]
        difference = round(difference, 2)
        _check_balance(self._method(order, payment_method_id), difference, "the price difference")
        order.update(
            status="exchange requested",
            exchange_items=sorted(item_ids),
            exchange_new_items=sorted(new_item_ids),
            exchange_payment_method_id=payment_method_id,
            exchange_price_difference=difference,
        )
        return _shown(order)

    def return_delivered_order_items(
        self, order_id: OrderId, item_ids: ItemIds, payment_method_id: PaymentId
    ) -> Json:
        """Ask for items of a delivered order to be returned. The customer is then emailed how to
        send them. First tell the customer the details and get a clear yes."""
        order = self._order(order_id, "delivered", "returned")
        is_original = payment_method_id == order["payment_history"][0]["payment_method_id"]
        if self._method(order, payment_method_id)["source"] != "gift_card" and not is_original:
            raise ToolError("Payment method should be the original payment method")
        if _not_in(order, item_ids):
            raise ToolError("Some item not found")
        order.update(
            status="return requested",
            return_items=sorted(item_ids),
            return_payment_method_id=payment_method_id,
        )
        return _shown(order)

    def _order(self, order_id: str, status: str, action: str) -> Json:
        order = self._tables["orders"][order_id]
        if order["status"] != status:
            raise ToolError(f"Non-{status} order cannot be {action}")
        return order

    def _any_pending_order(self, order_id: str) -> Json:
        order = self._tables["orders"][order_id]
        return (
            order if "pending" in order["status"] else self._order(order_id, "pending", "modified")
        )

    def _method(self, order: Json, method_id: str) -> Json:
        methods: dict[str, Json] = self._tables["users"][order["user_id"]]["payment_methods"]
        if method_id not in methods:
            raise ToolError("Payment method not found")
        return methods[method_id]

    def _variant(self, order: Json, old: str, new: str) -> Json:
        product = self._tables["products"][_item(order, old)["product_id"]]
        variant: Json | None = product["variants"].get(new)
        if variant is None:
            raise ToolError("Variant not found")
        if not variant["available"]:
            raise ToolError(f"New item {new} not found or available")
        return variant


def _first_id(users: list[Json]) -> str:
    if not users:
        raise ToolError("User not found")
    return str(users[0]["user_id"])


def _shown(order: Json) -> Json:
    always = {key: value for key, value in order.items() if key not in _SET_LATER}
    return always | {key: order.get(key) for key in _SET_LATER}


def _address(*parts: str) -> Json:
    return dict(zip(_ADDRESS, parts, strict=True))


def _item(order: Json, item_id: str) -> Json:
    items: list[Json] = order["items"]
    return next(item for item in items if item["item_id"] == item_id)


def _not_in(order: Json, item_ids: list[str]) -> list[str]:
    return list(Counter(item_ids) - Counter(item["item_id"] for item in order["items"]))


def _check_balance(method: Json, amount: float, purpose: str) -> None:
    if method["source"] == "gift_card" and method["balance"] < amount:
        raise ToolError(f"Insufficient gift card balance to pay for {purpose}")


def _book(order: Json, kind: str, amount: float, method: Json) -> None:
    order["payment_history"].append(
        {"transaction_type": kind, "amount": amount, "payment_method_id": method["id"]}
    )
    if method["source"] == "gift_card":
        method["balance"] = round(method["balance"] + (amount if kind == "refund" else -amount), 2)
