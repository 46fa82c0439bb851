"""The tools of the airline."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field

from bench.benchmarks.tau2_bench.domain import Domain
from bench.core.records import Json
from bench.solvers.tools import ToolError

UserId = Annotated[str, "Like 'ana_ruiz_1234'."]
ReservationId = Annotated[str, "Six characters, like 'AB12CD'."]
PaymentId = Annotated[str, "From the customer's details, like 'credit_card_1234567'."]
Airport = Annotated[str, "An IATA code, like 'BOS'."]
Date = Annotated[str, "As YYYY-MM-DD."]
AllBags = Annotated[int, "All checked bags on the reservation, free and paid."]
PaidBags = Annotated[int, "How many of those are paid for."]
Cabin = Literal["business", "economy", "basic_economy"]


class Leg(BaseModel):
    flight_number: str = Field(description="Like 'HAT123'.")
    date: str = Field(description="As YYYY-MM-DD.")


class Passenger(BaseModel):
    first_name: str
    last_name: str
    dob: str = Field(description="Date of birth, as YYYY-MM-DD.")


class Payment(BaseModel):
    payment_id: str = Field(description="From the customer's details, like 'gift_card_1234567'.")
    amount: int = Field(description="In dollars.")


_NOW = "2024-05-15T15:00:00"
_BAG_FEE, _INSURANCE_FEE = 50, 30
_NEW_RESERVATIONS = ("HATHAT", "HATHAU", "HATHAV")
_NEW_CERTIFICATES = ("certificate_3221322", "certificate_3221323", "certificate_3221324")
_LEG_FIELDS = ("flight_number", "origin", "destination", "date", "price")
_CITIES = {
    "SFO": "San Francisco",
    "JFK": "New York",
    "LAX": "Los Angeles",
    "ORD": "Chicago",
    "DFW": "Dallas",
    "DEN": "Denver",
    "SEA": "Seattle",
    "ATL": "Atlanta",
    "MIA": "Miami",
    "BOS": "Boston",
    "PHX": "Phoenix",
    "IAH": "Houston",
    "LAS": "Las Vegas",
    "MCO": "Orlando",
    "EWR": "Newark",
    "CLT": "Charlotte",
    "MSP": "Minneapolis",
    "DTW": "Detroit",
    "PHL": "Philadelphia",
    "LGA": "LaGuardia",
}


class Airline(Domain):
    not_found = {
        "flights": "Flight {} not found",
        "users": "User {} not found",
        "reservations": "Reservation {} not found",
    }

    def get_user_details(self, user_id: UserId) -> Json:
        """Look up a customer: membership, payment methods, passengers and reservation ids."""
        user = self._tables["users"][user_id]
        methods = {
            key: {"source": method["source"], "id": method["id"], **method}
            | ({"amount": float(method["amount"])} if "amount" in method else {})
            for key, method in user["payment_methods"].items()
        }
        return {**user, "payment_methods": methods}

    def get_reservation_details(self, reservation_id: ReservationId) -> Json:
        """Look up a reservation: flights, passengers, bags, insurance and payments."""
        return _shown(self._tables["reservations"][reservation_id])

    def get_flight_status(self, flight_number: str, date: Date) -> str:
        """Say whether a flight is available, on time, delayed, flying, landed or cancelled."""
        return str(self._departure(flight_number, date)["status"])

    def list_all_airports(self) -> list[Json]:
        """List the airports that the airline serves, with their codes."""
        return [{"iata": code, "city": city} for code, city in _CITIES.items()]

    def search_direct_flight(self, origin: Airport, destination: Airport, date: Date) -> list[Json]:
        """Find non-stop flights on a day, with free seats and prices by cabin."""
        return [
            offer for offer in self._offers(origin, date) if offer["destination"] == destination
        ]

    def search_onestop_flight(
        self, origin: Airport, destination: Airport, date: Date
    ) -> list[list[Json]]:
        """Find pairs of connecting flights that start on a day, with free seats and prices."""
        pairs = []
        for first in self._offers(origin, date):
            arrival = first["scheduled_arrival_time_est"]
            onward = f"2024-05-{int(date[-2:]) + 1}" if "+1" in arrival else date
            pairs += [
                [{**first, "date": date}, {**second, "date": onward}]
                for second in self.search_direct_flight(first["destination"], destination, onward)
                if second["scheduled_departure_time_est"] >= arrival
            ]
        return pairs

    def book_reservation(
        self,
        user_id: UserId,
        origin: Airport,
        destination: Airport,
        flight_type: Literal["round_trip", "one_way"],
        cabin: Cabin,
        flights: Annotated[list[Leg], "Every leg of the trip, in order."],
        passengers: list[Passenger],
        payment_methods: Annotated[list[Payment], "The amounts must add up to the whole price."],
        total_baggages: AllBags,
        nonfree_baggages: PaidBags,
        insurance: Literal["yes", "no"],
    ) -> Json:
        """Make a new reservation, and take payment for it."""
        user, reservations = self._tables["users"][user_id], self._tables["reservations"]
        new_id = next((key for key in _NEW_RESERVATIONS if key not in reservations), None)
        if new_id is None:
            raise ToolError("Too many reservations")
        legs = [self._priced(leg, cabin, len(passengers)) for leg in flights]
        each = _fare(legs) + _INSURANCE_FEE * (insurance == "yes")
        _pay_in_full(user, payment_methods, each * len(passengers) + _BAG_FEE * nonfree_baggages)
        for leg in flights:
            self._departure(leg.flight_number, leg.date)["available_seats"][cabin] -= len(
                passengers
            )
        reservations[new_id] = {
            "reservation_id": new_id,
            "user_id": user_id,
            "origin": origin,
            "destination": destination,
            "flight_type": flight_type,
            "cabin": cabin,
            "flights": legs,
            "passengers": [passenger.model_dump() for passenger in passengers],
            "payment_history": [payment.model_dump() for payment in payment_methods],
            "created_at": _NOW,
            "total_baggages": total_baggages,
            "nonfree_baggages": nonfree_baggages,
            "insurance": insurance,
        }
        user["reservations"].append(new_id)
        return _shown(reservations[new_id])

    def cancel_reservation(self, reservation_id: ReservationId) -> Json:
        """Cancel all of a reservation, and refund its payments."""
        reservation = self._tables["reservations"][reservation_id]
        payments = reservation["payment_history"]
        payments += [{**payment, "amount": -payment["amount"]} for payment in payments]
        reservation["status"] = "cancelled"
        return _shown(reservation)

    def update_reservation_flights(
        self,
        reservation_id: ReservationId,
        cabin: Cabin,
        flights: Annotated[list[Leg], "Every leg of the trip as it is to be, changed or not."],
        payment_id: PaymentId,
    ) -> Json:
        """Change a reservation's flights or cabin, and charge or refund the difference."""
        reservation = self._tables["reservations"][reservation_id]
        people, booked = len(reservation["passengers"]), reservation["flights"]
        kept = booked if cabin == reservation["cabin"] else []
        by_day = {(leg["flight_number"], leg["date"]): leg for leg in kept}
        legs = [
            by_day.get((leg.flight_number, leg.date)) or self._priced(leg, cabin, people)
            for leg in flights
        ]
        self._settle(reservation, payment_id, (_fare(legs) - _fare(booked)) * people)
        reservation.update(flights=legs, cabin=cabin)
        return _shown(reservation)

    def update_reservation_baggages(
        self,
        reservation_id: ReservationId,
        total_baggages: AllBags,
        nonfree_baggages: PaidBags,
        payment_id: PaymentId,
    ) -> Json:
        """Set a reservation's checked bags, and charge for the paid ones that are new."""
        reservation = self._tables["reservations"][reservation_id]
        added = max(nonfree_baggages - reservation["nonfree_baggages"], 0)
        self._settle(reservation, payment_id, _BAG_FEE * added)
        reservation.update(total_baggages=total_baggages, nonfree_baggages=nonfree_baggages)
        return _shown(reservation)

    def update_reservation_passengers(
        self, reservation_id: ReservationId, passengers: list[Passenger]
    ) -> Json:
        """Replace the list of a reservation's passengers."""
        reservation = self._tables["reservations"][reservation_id]
        if len(passengers) != len(reservation["passengers"]):
            raise ToolError("Number of passengers does not match")
        reservation["passengers"] = [passenger.model_dump() for passenger in passengers]
        return _shown(reservation)

    def send_certificate(self, user_id: UserId, amount: Annotated[int, "In dollars."]) -> str:
        """Give a customer a travel certificate. It cannot be taken back."""
        methods = self._tables["users"][user_id]["payment_methods"]
        new_id = next((key for key in _NEW_CERTIFICATES if key not in methods), None)
        if new_id is None:
            raise ToolError("Too many certificates")
        methods[new_id] = {"source": "certificate", "id": new_id, "amount": amount}
        return f"Certificate {new_id} added to user {user_id} with amount {amount}."

    def _departure(self, flight_number: str, date: str) -> Json:
        dates: dict[str, Json] = self._tables["flights"][flight_number]["dates"]
        if date not in dates:
            raise ToolError(f"Flight {flight_number} not found on date {date}")
        return dates[date]

    def _offers(self, origin: str, date: str) -> list[Json]:
        return [
            {
                **{key: flight[key] for key in ("flight_number", "origin", "destination")},
                "status": "available",
                "scheduled_departure_time_est": flight["scheduled_departure_time_est"],
                "scheduled_arrival_time_est": flight["scheduled_arrival_time_est"],
                "date": None,
                **{key: flight["dates"][date][key] for key in ("available_seats", "prices")},
            }
            for flight in self._tables["flights"].scan()
            if flight["origin"] == origin
            and flight["dates"].get(date, {}).get("status") == "available"
        ]

    def _priced(self, leg: Leg, cabin: str, people: int) -> Json:
        departure = self._departure(leg.flight_number, leg.date)
        if departure["status"] != "available":
            raise ToolError(f"Flight {leg.flight_number} not available on date {leg.date}")
        if departure["available_seats"][cabin] < people:
            raise ToolError(f"Not enough seats on flight {leg.flight_number}")
        flight = self._tables["flights"][leg.flight_number]
        return _leg({**flight, "date": leg.date, "price": departure["prices"][cabin]})

    def _settle(self, reservation: Json, payment_id: str, amount: int) -> None:
        method = self._tables["users"][reservation["user_id"]]["payment_methods"].get(payment_id)
        if method is None:
            raise ToolError("Payment method not found")
        if method["source"] == "certificate":
            raise ToolError("Certificate cannot be used to update reservation")
        if method["source"] == "gift_card":
            if method["amount"] < amount:
                raise ToolError("Gift card balance is not enough")
            method["amount"] -= amount
        if amount:
            reservation["payment_history"].append({"payment_id": payment_id, "amount": amount})


def _pay_in_full(user: Json, payments: list[Payment], price: int) -> None:
    methods = dict(user["payment_methods"])
    for payment in payments:
        if payment.payment_id not in methods:
            raise ToolError(f"Payment method {payment.payment_id} not found")
        if methods[payment.payment_id].get("amount", payment.amount) < payment.amount:
            raise ToolError(f"Not enough balance in payment method {payment.payment_id}")
    paid = sum(payment.amount for payment in payments)
    if paid != price:
        raise ToolError(f"Payment amount does not add up, total price is {price}, but paid {paid}")
    for payment in payments:
        method = methods[payment.payment_id]
        if method["source"] == "gift_card":
            method["amount"] -= payment.amount
        elif method["source"] == "certificate":
            user["payment_methods"].pop(payment.payment_id, None)


def _fare(legs: list[Json]) -> int:
    return sum(leg["price"] for leg in legs)


def _leg(fields: Json) -> Json:
    return {key: fields[key] for key in _LEG_FIELDS}


def _shown(reservation: Json) -> Json:
    legs = list(map(_leg, reservation["flights"]))
    return {**reservation, "flights": legs, "status": reservation.get("status")}
