"""An XMPP client for the tests: client.py JID PORT.

Each line of stdin is a JSON array, the name of a do_ method and its arguments.
Each line of stdout is something that slixmpp and its plugins made of a stanza.
"""

import asyncio
import contextlib
import json
import os
import sys
import traceback
from datetime import datetime

import slixmpp
from slixmpp.exceptions import XMPPError

OUT = sys.stdout


def report(*words):
    print(" ".join(str(w) for w in words if w), file=OUT, flush=True)


class Client(slixmpp.ClientXMPP):
    def __init__(self, jid):
        super().__init__(jid, "password")
        for xep in ("0030", "0045", "0082", "0199", "0203", "0359", "0461"):
            self.register_plugin("xep_" + xep)
        self["feature_mechanisms"].unencrypted_plain = True
        self.muc = self["xep_0045"]
        self.add_event_handler("session_start", self.on_session)
        self.add_event_handler("disconnected", lambda _: os._exit(0))
        self.add_event_handler("groupchat_presence", self.on_presence)
        self.add_event_handler("groupchat_subject", lambda m: report("subject", m["subject"]))
        self.add_event_handler("message", self.on_message)
        self.add_event_handler("message_error", lambda m: report("error", m["error"].xml[0].tag.split("}")[1]))
        self.lines = {}  # said in rooms, by stanza id

    def exception(self, exception):
        traceback.print_exception(exception)
        os._exit(1)

    async def on_session(self, _):
        self.task = asyncio.current_task()  # or it is collected as garbage
        self.send_presence()
        report("online")
        stdin = asyncio.StreamReader(limit=1 << 20)
        await self.loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(stdin), sys.stdin)
        async for line in stdin:
            name, *args = json.loads(line)
            try:
                await getattr(self, "do_" + name)(*args)
            except XMPPError as e:
                report("error", e.condition)
        self.disconnect()

    def on_presence(self, p):
        if p["type"] != "error":
            sign = "-" if p["type"] == "unavailable" else "+"
            report(sign + p["from"].resource, *sorted(p["muc"]["status_codes"]))

    def on_message(self, m):
        if m["type"] == "error":
            return
        nick, delay = m["from"].resource, m.get_plugin("delay", check=True)
        reply = m.get_plugin("reply", check=True)
        body = m["body"]
        if reply is not None:
            body = "(to %s) %s" % (self.lines[reply["id"]]["body"].splitlines()[-1], body.splitlines()[-1])
        if m["type"] == "groupchat":
            self.lines[m["stanza_id"]["id"]] = m
        own_id = m["id"].startswith("mine") and m["id"]
        report(nick + (":" if m["type"] == "groupchat" else " whispers:"), body, own_id, delay is not None and "(delayed)")

    async def do_join(self, room, nick, password=None, since=None):
        since = since and datetime.fromisoformat(since)
        await self.muc.join_muc_wait(slixmpp.JID(room), nick, password=password or None, since=since)
        report("joined with", *sorted(self.muc.get_roster(room)))

    async def do_say(self, to, kind, ident, body):
        m = self.make_message(to, body, mtype=kind)
        m["id"] = ident
        m.send()

    async def do_reply(self, room, body):
        ident, last = list(self.lines.items())[-1]
        m = self.make_message(room, body, mtype="groupchat")
        m["reply"]["id"], m["reply"]["to"] = ident, last["from"]
        m.send()

    async def do_subject(self, room, subject):
        self.muc.set_subject(room, subject)

    async def do_nick(self, room, nick):
        self.send_presence(pto="%s/%s" % (room, nick))

    async def do_ping(self, to):
        await self["xep_0199"].send_ping(to)
        report("pong")

    async def do_rooms(self, domain):
        items = (await self["xep_0030"].get_items(domain))["disco_items"]["items"]
        report("rooms", *sorted("%s=%s" % (name, jid) for jid, _, name in items))

    async def do_raw(self, xml):
        self.send_raw(xml)


with contextlib.redirect_stdout(sys.stderr):  # slixmpp prints, too
    client = Client(sys.argv[1])
    client.connect(("127.0.0.1", int(sys.argv[2])), force_starttls=False, disable_starttls=True)
    client.loop.run_forever()
