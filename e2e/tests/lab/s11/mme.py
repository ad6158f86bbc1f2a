"""An MME, its two eNBs and one phone at a time, on scapy's GTP code.

Its argument is its address. Each line of input is a method's name and its arguments in JSON,
and each line of output what it returned.
Every exchange is lossy: each message comes twice, and the first answer to each request counts as lost.
"""

import json
import select
import socket
import sys
import time
from typing import Any

from scapy.contrib import gtp
from scapy.contrib import gtp_v2 as v2
from scapy.layers.inet import IP, UDP
from scapy.packet import Packet, Raw

BATON = ("198.18.0.1", 2123)
OWN = sys.argv[1]
# Address, tracking area and cell.
ENBS = {"east": ("198.18.0.98", 1, 0x101), "west": ("198.18.0.99", 2, 0x201)}
TIMEOUT_SECONDS = 60
PHONE_PORT = 4000

# Message types (TS 29.274 clause 6.1).
ECHO = 1
ECHO_RESPONSE = 2
CREATE_SESSION = 32
MODIFY_BEARER = 34
DELETE_SESSION = 36
BEARER_RESOURCE_COMMAND = 68
UPDATE_BEARER_RESPONSE = 98
DELETE_BEARER = 99
CREATE_INDIRECT_TUNNEL = 166
NOTIFICATION = 176

# Cause values (clause 8.4).
ACCEPTED = 16
FIRST_REJECTION = 64

# F-TEID interface types (clause 8.22).
S1U_ENB = 0
S11_MME = 10
ENB_DOWNLINK_FORWARDING = 19

# The top bit of a sequence number, which marks a command and the request that it triggers.
COMMAND_BIT = 1 << 23

Summary = dict[str, Any]

# scapy stops reading at the procedure transaction ID, which it does not know.
v2.ietypecls[100] = v2.IE_NotImplementedTLV


def bound(address: str, port: int) -> socket.socket:
    made = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    made.bind((address, port))
    made.settimeout(TIMEOUT_SECONDS)
    return made


def encode(kind: int, teid: int | None, sequence: int, elements: list[Packet]) -> bytes:
    header = v2.GTPHeader(P=0, T=int(teid is not None), teid=teid, gtp_type=kind, seq=sequence)
    return bytes(header / v2.GTPV2Command(IE_list=elements))


def summarise(elements: list[Packet]) -> Summary:
    """Returns what scapy reads in a message's information elements."""
    found: Summary = {}
    for element in elements:
        if isinstance(element, v2.IE_FTEID):
            found[f"fteid{element.instance}"] = [element.InterfaceType, element.ipv4, element.GRE_Key]
        elif isinstance(element, v2.IE_BearerContext):
            found.setdefault("bearers", []).append(summarise(element.IE_list))
        elif isinstance(element, v2.IE_PAA):
            found["pdnType"], found["address"] = element.PDN_type, element.ipv4
        elif isinstance(element, v2.IE_AMBR):
            found["ambr"] = [element.AMBR_Uplink, element.AMBR_Downlink]
        elif isinstance(element, v2.IE_PCO):
            for option in element.Protocols:
                if isinstance(option, v2.PCO_DNS_Server_IPv4):
                    found.setdefault("dns", []).append(option.address)
                elif isinstance(option, v2.PCO_IPv4_Link_MTU_Request):
                    found["mtu"] = option.MTU_size
                elif bytes(option) == b"\x00\x17\x00":
                    found["supportsDataOff"] = True
        else:
            for field in ("Cause", "EBI", "restart_counter"):
                if field in element.fields:
                    found.setdefault(field.lower(), element.fields[field])
    return found


def decode(datagram: bytes) -> Summary:
    header = v2.GTPHeader(datagram)
    elements = v2.GTPV2Command(datagram[12 if header.T else 8 :]).IE_list
    return {"type": header.gtp_type, "teid": header.teid, "sequence": header.seq, **summarise(elements)}


def fteid(interface: int, address: str, teid: int) -> Packet:
    return v2.IE_FTEID(ipv4_present=1, InterfaceType=interface, ipv4=address, GRE_Key=teid)


def location(enb: str) -> Packet:
    _, area, cell = ENBS[enb]
    tai, ecgi = v2.ULI_TAI(MCC="001", MNC="01", TAC=area), v2.ULI_ECGI(MCC="001", MNC="01", ECI=cell)
    return v2.IE_ULI(TAI_Present=1, ECGI_Present=1, TAI=tai, ECGI=ecgi)


def options(data_off: bool) -> Packet:
    status = Raw(b"\x00\x17\x01" + (b"\x02" if data_off else b"\x01"))
    asked = [v2.PCO_DNS_Server_IPv4(type=0x0D, length=0), v2.PCO_IPv4_Link_MTU_Request(type=0x10, length=0)]
    return v2.IE_PCO(Extension=1, Protocols=[*asked, status])


class Mme:
    """The methods that tests call, and the state of the one phone."""

    def __init__(self) -> None:
        self.control = bound(OWN, 2123)
        # The first MME has the eNBs' ports, so a second one only signals.
        self.radios = {name: bound(enb[0], 2152) for name, enb in ENBS.items() if OWN == ENBS["east"][0]}
        self.sequence = 0
        self.restart_counter = 7
        self.teids = iter(range(10_000 * int(OWN[-2:]), 10**6))
        # The phone's S11 TEIDs at this MME and at Baton, and the eNB that it is at.
        self.own = 0
        self.theirs = 0
        self.enb = "east"
        self.bearers: dict[int, Summary] = {}
        self.requests: list[Summary] = []

    def hear(self, seconds: float) -> Summary | None:
        """Returns the next message, if one comes in time. Requests are kept for `expect`, and echoes answered."""
        if not select.select([self.control], [], [], seconds)[0]:
            return None
        datagram, sender = self.control.recvfrom(4096)
        assert sender == BATON, sender
        message = decode(datagram)
        if message["type"] == ECHO:
            self.control.sendto(encode(ECHO_RESPONSE, None, message["sequence"], [self.recovery()]), BATON)
        elif message["type"] in (NOTIFICATION, DELETE_BEARER):
            self.requests.append(message)
        return message

    def recovery(self) -> Packet:
        return v2.IE_RecoveryRestart(restart_counter=self.restart_counter)

    def ask(self, kind: int, elements: list[Packet], teid: int | None, bits: int = 0) -> Summary:
        """Sends a request until it has been answered twice, and checks that the answers are the same."""
        self.sequence += 1
        request, answers = encode(kind, teid, self.sequence | bits, elements), []
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while len(answers) < 2:
            assert time.monotonic() < deadline, f"no answer to a message of type {kind}"
            self.control.sendto(request, BATON)
            self.control.sendto(request, BATON)
            while message := self.hear(0.5):
                if message["sequence"] == self.sequence | bits and message["type"] not in (
                    ECHO,
                    NOTIFICATION,
                    DELETE_BEARER,
                ):
                    answers.append(message)
                    break
        assert answers[0] == answers[1], answers
        return answers[0]

    def expect(self, kind: int, cause: int = ACCEPTED) -> Summary:
        """Answers a request of Baton's once it has come twice."""
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while not (twice := [r for r in self.requests if r["type"] == kind and self.requests.count(r) > 1]):
            assert time.monotonic() < deadline, f"no request of type {kind}, only {self.requests}"
            self.hear(1)
        request = twice[-1]
        assert request["teid"] == self.own, request
        for _ in range(2):
            self.control.sendto(encode(kind + 1, self.theirs, request["sequence"], [v2.IE_Cause(Cause=cause)]), BATON)
        self.requests = [other for other in self.requests if other != request]
        return request

    def echo(self, restart: bool = False) -> Summary:
        """Sends an Echo Request, with a new restart counter if `restart` is set."""
        self.restart_counter += restart
        return self.ask(ECHO, [self.recovery()], None)

    def create(self, imsi: str, enb: str = "east", apn: str = "internet", bearer: int = 5, **asked: Any) -> Summary:
        """Sends Create Session: for an attach, or for a `further` PDN connection of the same phone."""
        is_further = asked.get("further", False)
        self.own = self.own if is_further else next(self.teids)
        elements = [
            v2.IE_IMSI(IMSI=imsi),
            v2.IE_NotImplementedTLV(ietype=240, data=b"unknown"),
            location(enb),
            v2.IE_RAT(RAT_type=asked.get("rat", 6)),
            v2.IE_Indication(length=1, HI=int(asked.get("handover", False))),
            fteid(S11_MME, OWN, self.own),
            v2.IE_APN(APN=apn),
            v2.IE_PDN_type(PDN_type=asked.get("pdnType", 1)),
            v2.IE_AMBR(AMBR_Uplink=20_000, AMBR_Downlink=50_000),
            options(asked.get("dataOff", False)),
            v2.IE_BearerContext(IE_list=[v2.IE_EPSBearerID(EBI=bearer), v2.IE_Bearer_QoS(QCI=9)]),
            self.recovery(),
        ]
        answer = self.ask(CREATE_SESSION, elements, self.theirs if is_further else 0)
        assert answer["teid"] == self.own, answer
        if answer["cause"] < FIRST_REJECTION:
            self.theirs, self.enb = answer["fteid0"][2], enb
            self.bearers = self.bearers if is_further else {}
            self.bearers[bearer] = {"address": answer["address"], "uplink": answer["bearers"][0]["fteid0"]}
        return answer

    def contexts(self, interface: int, enb: str, field: str) -> list[Packet]:
        """Returns a bearer context for each bearer, with a new TEID at an eNB, which is kept under `field`."""
        for state in self.bearers.values():
            state[field] = next(self.teids)
        return [
            v2.IE_BearerContext(IE_list=[v2.IE_EPSBearerID(EBI=bearer), fteid(interface, ENBS[enb][0], state[field])])
            for bearer, state in self.bearers.items()
        ]

    def connect(
        self, enb: str, kind: int = MODIFY_BEARER, locate: bool = False, update_uplink: bool = False
    ) -> Summary:
        """Sends Modify Bearer, or Modify Access Bearers, with the UE's location if `locate` is set.

        Like a stock MME, this ignores the uplink endpoints in the response, unless `update_uplink` is set.
        """
        self.enb = enb
        elements = [location(enb)] if locate else []
        answer = self.ask(kind, elements + self.contexts(S1U_ENB, enb, "downlink"), self.theirs)
        if update_uplink:
            for bearer in answer.get("bearers", []):
                self.bearers[bearer["ebi"]]["uplink"] = bearer["fteid0"]
        return answer

    def split(self) -> Summary:
        """Sends Modify Bearer with the first bearer at one eNB, and the second at the other."""
        east, west = self.contexts(S1U_ENB, "east", "spare"), self.contexts(S1U_ENB, "west", "spare")
        return self.ask(MODIFY_BEARER, [east[0], west[1]], self.theirs)

    def leave(self, teid: int) -> Summary:
        """Sends Delete Session, as an MME that knew the UE by this TEID."""
        return self.ask(DELETE_SESSION, [v2.IE_EPSBearerID(EBI=5), fteid(S11_MME, OWN, teid)], self.theirs)

    def adopt(self, teid: int | None = None) -> Summary:
        """Takes the UE over, as in a tracking area update from another MME. One of its bearers is unknown."""
        self.own, self.theirs = next(self.teids), teid or self.theirs
        unknown = v2.IE_BearerContext(IE_list=[v2.IE_EPSBearerID(EBI=9)])
        known = v2.IE_BearerContext(IE_list=[v2.IE_EPSBearerID(EBI=5)])
        answer = self.ask(
            MODIFY_BEARER, [fteid(S11_MME, OWN, self.own), location(self.enb), known, unknown], self.theirs
        )
        self.requests = [request for request in self.requests if request["teid"] == self.own]
        return answer

    def lose_tunnel(self) -> None:
        """Sends the eNB's Error Indication."""
        state, peer = self.bearers[5], gtp.IE_GSNAddress(length=4, ipv4_address=ENBS[self.enb][0])
        indication = gtp.GTPErrorIndication(IE_list=[gtp.IE_TEIDI(TEIDI=state["downlink"]), peer])
        header = gtp.GTP_U_Header(gtp_type=26, S=1)
        self.radios[self.enb].sendto(bytes(header / indication), (state["uplink"][1], 2152))

    def forward(self, target: str) -> Summary:
        """Makes an indirect tunnel, and sends a packet through it."""
        answer = self.ask(
            CREATE_INDIRECT_TUNNEL, self.contexts(ENB_DOWNLINK_FORWARDING, target, "forwarding"), self.theirs
        )
        if answer["cause"] >= FIRST_REJECTION:
            return answer
        (_, address, teid), state = answer["bearers"][0]["fteid0"], self.bearers[5]
        packet = IP(src="203.0.113.10", dst=state["address"]) / UDP(dport=PHONE_PORT, sport=9) / Raw(b"left over")
        self.radios[self.enb].sendto(bytes(gtp.GTP_U_Header(gtp_type=255, teid=teid) / packet), (address, 2152))
        return {**answer, "forwarded": self.take(target, state["forwarding"])}

    def request(self, kind: int, bearer: int | None = None, imsi: str | None = None) -> Summary:
        """Sends a request with at most a bearer ID and an IMSI in it. With an IMSI, its TEID is zero."""
        elements: list[Packet] = []
        if bearer:
            elements.append(v2.IE_EPSBearerID(EBI=bearer))
        if imsi:
            elements.append(v2.IE_IMSI(IMSI=imsi))
        answer = self.ask(kind, elements, 0 if imsi else self.theirs)
        if kind == DELETE_SESSION and bearer and answer["cause"] == ACCEPTED:
            del self.bearers[bearer]
        return answer

    def switch_data(self, off: bool) -> Summary:
        """Reports a change of data off, and answers and returns the Update Bearer Request that follows."""
        transaction = v2.IE_NotImplementedTLV(ietype=100, data=b"\x09")
        description = v2.IE_NotImplementedTLV(ietype=85, data=b"\xc0")
        elements = [v2.IE_EPSBearerID(EBI=5), options(off), transaction, description]
        update = self.ask(BEARER_RESOURCE_COMMAND, elements, self.theirs, COMMAND_BIT)
        response = encode(UPDATE_BEARER_RESPONSE, self.theirs, update["sequence"], [v2.IE_Cause(Cause=ACCEPTED)])
        self.control.sendto(response, BATON)
        return update

    def send(self, to: str, port: int, text: str, bearer: int = 5) -> None:
        """Sends a UDP datagram from the phone."""
        state = self.bearers[bearer]
        packet = IP(src=state["address"], dst=to) / UDP(sport=PHONE_PORT, dport=port) / Raw(text.encode())
        _, address, teid = state["uplink"]
        self.radios[self.enb].sendto(bytes(gtp.GTP_U_Header(gtp_type=255, teid=teid) / packet), (address, 2152))

    def receive(self, bearer: int = 5) -> str:
        """Returns the text of the next UDP datagram for the phone."""
        return self.take(self.enb, self.bearers[bearer]["downlink"])

    def take(self, enb: str, teid: int) -> str:
        """Returns the text of the next UDP datagram that reaches an eNB, which must come with this TEID."""
        while (packet := gtp.GTPHeader(self.radios[enb].recv(4096))).gtp_type != 255 or IP not in packet:
            pass
        assert packet.teid == teid, (packet.teid, teid)
        return bytes(packet[IP][UDP].payload).decode()


if __name__ == "__main__":
    mme = Mme()
    for line in sys.stdin:
        method, arguments = json.loads(line)
        print(json.dumps(getattr(mme, method)(**arguments)), flush=True)
