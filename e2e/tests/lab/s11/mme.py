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
PATIENCE = 60
PHONE_PORT = 4000
ECHO, NOTIFICATION, DELETE_BEARER, COMMAND_BIT = 1, 176, 99, 1 << 23

Summary = dict[str, Any]

# scapy stops reading at the procedure transaction ID, which it does not know.
v2.ietypecls[100] = v2.IE_NotImplementedTLV


def bound(address: str, port: int) -> socket.socket:
    made = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    made.bind((address, port))
    made.settimeout(PATIENCE)
    return made


def encode(kind: int, teid: int | None, sequence: int, elements: list[Packet]) -> bytes:
    header = v2.GTPHeader(P=0, T=int(teid is not None), teid=teid, gtp_type=kind, seq=sequence)
    return bytes(header / v2.GTPV2Command(IE_list=elements))


def summarise(elements: list[Packet]) -> Summary:
    """What scapy reads in them."""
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
    def __init__(self) -> None:
        self.control = bound(OWN, 2123)
        # The first MME has the eNBs' ports, so a second one only signals.
        self.radios = {name: bound(enb[0], 2152) for name, enb in ENBS.items() if OWN == ENBS["east"][0]}
        self.sequence, self.counter, self.teids = 0, 7, iter(range(10_000 * int(OWN[-2:]), 10**6))
        self.own, self.theirs, self.enb = 0, 0, "east"
        self.bearers: dict[int, Summary] = {}
        self.requests: list[Summary] = []

    def hear(self, seconds: float) -> Summary | None:
        """The next answer. Requests are kept for `expect`, and echoes answered."""
        if not select.select([self.control], [], [], seconds)[0]:
            return None
        datagram, sender = self.control.recvfrom(4096)
        assert sender == BATON, sender
        message = decode(datagram)
        if message["type"] == ECHO:
            self.control.sendto(encode(2, None, message["sequence"], [self.recovery()]), BATON)
        elif message["type"] in (NOTIFICATION, DELETE_BEARER):
            self.requests.append(message)
        return message

    def recovery(self) -> Packet:
        return v2.IE_RecoveryRestart(restart_counter=self.counter)

    def ask(self, kind: int, elements: list[Packet], teid: int | None, bits: int = 0) -> Summary:
        self.sequence += 1
        request, answers = encode(kind, teid, self.sequence | bits, elements), []
        deadline = time.monotonic() + PATIENCE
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

    def expect(self, kind: int, cause: int = 16) -> Summary:
        """Answers a request of Baton's once it has come twice."""
        deadline = time.monotonic() + PATIENCE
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
        self.counter += restart
        return self.ask(ECHO, [self.recovery()], None)

    def create(self, imsi: str, enb: str = "east", apn: str = "internet", bearer: int = 5, **wishes: Any) -> Summary:
        is_further = wishes.get("further", False)
        self.own = self.own if is_further else next(self.teids)
        elements = [
            v2.IE_IMSI(IMSI=imsi),
            v2.IE_NotImplementedTLV(ietype=240, data=b"unknown"),
            location(enb),
            v2.IE_RAT(RAT_type=wishes.get("rat", 6)),
            v2.IE_Indication(length=1, HI=int(wishes.get("handover", False))),
            fteid(10, OWN, self.own),
            v2.IE_APN(APN=apn),
            v2.IE_PDN_type(PDN_type=wishes.get("pdnType", 1)),
            v2.IE_AMBR(AMBR_Uplink=20_000, AMBR_Downlink=50_000),
            options(wishes.get("dataOff", False)),
            v2.IE_BearerContext(IE_list=[v2.IE_EPSBearerID(EBI=bearer), v2.IE_Bearer_QoS(QCI=9)]),
            self.recovery(),
        ]
        answer = self.ask(32, elements, self.theirs if is_further else 0)
        assert answer["teid"] == self.own, answer
        if answer["cause"] < 64:
            self.theirs, self.enb = answer["fteid0"][2], enb
            self.bearers = self.bearers if is_further else {}
            self.bearers[bearer] = {"address": answer["address"], "uplink": answer["bearers"][0]["fteid0"]}
        return answer

    def contexts(self, interface: int, enb: str, field: str) -> list[Packet]:
        for state in self.bearers.values():
            state[field] = next(self.teids)
        return [
            v2.IE_BearerContext(IE_list=[v2.IE_EPSBearerID(EBI=bearer), fteid(interface, ENBS[enb][0], state[field])])
            for bearer, state in self.bearers.items()
        ]

    def connect(self, enb: str, kind: int = 34, locate: bool = False, follow: bool = False) -> Summary:
        """Modify Bearer, or Modify Access Bearers. Like a stock MME it keeps the uplink, unless it is to `follow`."""
        self.enb = enb
        answer = self.ask(kind, [location(enb)] * locate + self.contexts(0, enb, "downlink"), self.theirs)
        for bearer in answer.get("bearers", []) * follow:
            self.bearers[bearer["ebi"]]["uplink"] = bearer["fteid0"]
        return answer

    def split(self) -> Summary:
        """Modify Bearer with the first bearer at one eNB, and the second at the other."""
        east, west = self.contexts(0, "east", "spare"), self.contexts(0, "west", "spare")
        return self.ask(34, [east[0], west[1]], self.theirs)

    def leave(self, teid: int) -> Summary:
        """Delete Session, from an MME that knew the UE by this TEID."""
        return self.ask(36, [v2.IE_EPSBearerID(EBI=5), fteid(10, OWN, teid)], self.theirs)

    def adopt(self, teid: int | None = None) -> Summary:
        """A tracking area update, as from another MME."""
        self.own, self.theirs = next(self.teids), teid or self.theirs
        unknown = v2.IE_BearerContext(IE_list=[v2.IE_EPSBearerID(EBI=9)])
        known = v2.IE_BearerContext(IE_list=[v2.IE_EPSBearerID(EBI=5)])
        answer = self.ask(34, [fteid(10, OWN, self.own), location(self.enb), known, unknown], self.theirs)
        self.requests = [request for request in self.requests if request["teid"] == self.own]
        return answer

    def lose_tunnel(self) -> None:
        """The eNB's Error Indication."""
        state, peer = self.bearers[5], gtp.IE_GSNAddress(length=4, ipv4_address=ENBS[self.enb][0])
        indication = gtp.GTPErrorIndication(IE_list=[gtp.IE_TEIDI(TEIDI=state["downlink"]), peer])
        header = gtp.GTP_U_Header(gtp_type=26, S=1)
        self.radios[self.enb].sendto(bytes(header / indication), (state["uplink"][1], 2152))

    def forward(self, target: str) -> Summary:
        """Makes an indirect tunnel, and sends a packet through it."""
        answer = self.ask(166, self.contexts(19, target, "forwarding"), self.theirs)
        if answer["cause"] >= 64:
            return answer
        (_, address, teid), state = answer["bearers"][0]["fteid0"], self.bearers[5]
        packet = IP(src="203.0.113.10", dst=state["address"]) / UDP(dport=PHONE_PORT, sport=9) / Raw(b"left over")
        self.radios[self.enb].sendto(bytes(gtp.GTP_U_Header(gtp_type=255, teid=teid) / packet), (address, 2152))
        return {**answer, "forwarded": self.take(target, state["forwarding"])}

    def tell(self, kind: int, bearer: int | None = None, imsi: str | None = None) -> Summary:
        """A request with little in it. With an IMSI it has no TEID."""
        elements = [v2.IE_EPSBearerID(EBI=bearer)] * bool(bearer) + [v2.IE_IMSI(IMSI=imsi or "")] * bool(imsi)
        answer = self.ask(kind, elements, 0 if imsi else self.theirs)
        if kind == 36 and bearer and answer["cause"] == 16:
            del self.bearers[bearer]
        return answer

    def switch_data(self, off: bool) -> Summary:
        transaction = v2.IE_NotImplementedTLV(ietype=100, data=b"\x09")
        description = v2.IE_NotImplementedTLV(ietype=85, data=b"\xc0")
        update = self.ask(
            68, [v2.IE_EPSBearerID(EBI=5), options(off), transaction, description], self.theirs, COMMAND_BIT
        )
        self.control.sendto(encode(98, self.theirs, update["sequence"], [v2.IE_Cause(Cause=16)]), BATON)
        return update

    def send(self, to: str, port: int, text: str, bearer: int = 5) -> None:
        state = self.bearers[bearer]
        packet = IP(src=state["address"], dst=to) / UDP(sport=PHONE_PORT, dport=port) / Raw(text.encode())
        _, address, teid = state["uplink"]
        self.radios[self.enb].sendto(bytes(gtp.GTP_U_Header(gtp_type=255, teid=teid) / packet), (address, 2152))

    def receive(self, bearer: int = 5) -> str:
        return self.take(self.enb, self.bearers[bearer]["downlink"])

    def take(self, enb: str, teid: int) -> str:
        while (packet := gtp.GTPHeader(self.radios[enb].recv(4096))).gtp_type != 255 or IP not in packet:
            pass
        assert packet.teid == teid, (packet.teid, teid)
        return bytes(packet[IP][UDP].payload).decode()


if __name__ == "__main__":
    mme = Mme()
    for line in sys.stdin:
        method, arguments = json.loads(line)
        print(json.dumps(getattr(mme, method)(**arguments)), flush=True)
