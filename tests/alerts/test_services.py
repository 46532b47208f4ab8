"""What Apprise really sends, as mocks on loopback receive it, against each service's rules."""

import asyncio
import email
import email.policy
import json
import re
import ssl
from dataclasses import replace

import pytest
from aiosmtpd.controller import Controller
from hypothesis import given
from hypothesis import strategies as st

from tests.certificates import self_signed
from tests.harness import free_port
from tests.webhooks import Receiver
from topostream.schema.incidents import Blame, Incident, Likeness, Trend
from topostream.store.outbox import Alert
from topostream_workers import markup
from topostream_workers.alert_options import send_test
from topostream_workers.alert_text import Line, Message, fold, summary
from topostream_workers.alertmanager_hold import longest_wait
from topostream_workers.destinations import Webhook
from topostream_workers.notifier import Notifier

PAGE = "https://plant.example"
LINK = f"{PAGE}/#/streams/pump-1?incident=7"
SENTENCE = "pump-1: motor_1.temp reads 91.25 °C, expected 70 °C."
HOSTILE = (
    "@everyone <!channel> <users/all> <at>Ann</at> <@1> *b* _i_ ~s~ `c` ||x|| {{TIME(1)}} "
    "[a](http://evil.example) <b>\r\nBcc: x@y"
)
LIVE = ["@everyone", "<!", "<users", "<at>", "<@", "*b*", "_i_", "~s~", "`c`", "||", "{{", "<b>"]
LIVE += ["[a](", "http://evil", "\nBcc"]


def alert(channel="motor_1.temp", stream="pump-1", id_=7, **changes):
    blame = Blame(name=channel, share=1, observed=91.25, expected=70)
    fields = {"start": 0, "peak_score": 1, "peak_seq": id_, "signal": "level"} | changes
    return Alert(stream, 0.0, Incident(id=id_, channels=[blame], **fields), {channel: "°C"})


NASTY = alert(HOSTILE, looks_like=Likeness(label=HOSTILE[:60], confidence=0.9))
FLOOD = [alert(stream=f"pump-{number}") for number in range(1, 301)]


def send(notifier, *alerts):
    notifier.service.request_rate_per_sec = 0
    return asyncio.run(notifier.send(None, alerts))


def three_bodies(notifier, receiver):
    """For an ordinary alert, a hostile one, and a flood."""
    for alerts in ([alert()], [NASTY], FLOOD):
        answer = send(notifier, *alerts)
        assert answer.delivered, answer.text
    assert len(receiver.bodies) == 3
    return receiver.bodies


def assert_inert(*texts):
    assert "everyone" in texts[0]
    assert [each for each in LIVE if any(each in text for text in texts)] == []


def assert_folded(text):
    shown = text.count("reads 91.25")
    assert shown >= 3
    assert f"And {300 - shown} more, on pump-{shown + 1}, " in text


@pytest.fixture
def receiver(closing):
    return closing(Receiver())


def test_slack(receiver):
    notifier = Notifier("slack://T0000/B0000/XXXXXXXX", PAGE)
    notifier.service.webhook_url = receiver.url
    receiver.reply = b"ok"
    plain, nasty, flood = (body["attachments"][0] for body in three_bodies(notifier, receiver))
    assert plain["text"] == f"{SENTENCE} {LINK}"
    assert plain["title"] == "pump-1: motor_1.temp is unusual"
    assert_inert(nasty["text"], nasty["title"])
    assert_folded(flood["text"])
    send(notifier, alert("R&D"))
    assert "R&amp;D reads" in receiver.bodies[-1]["attachments"][0]["text"]
    assert notifier.label == "Slack"


def test_discord(receiver):
    notifier = Notifier("discord://1234567890/XXXXXXXXXXXX", PAGE)
    notifier.service.notify_url = receiver.url
    plain, nasty, flood = (body["content"] for body in three_bodies(notifier, receiver))
    assert plain.endswith(f"{SENTENCE} {LINK}")
    assert_inert(nasty)
    assert_folded(flood)
    assert len(flood) <= 2000


def test_json_which_is_often_passed_on_to_a_chat(receiver):
    notifier = Notifier(f"json://127.0.0.1:{receiver.server_port}", PAGE)
    plain, nasty, _ = three_bodies(notifier, receiver)
    assert plain["message"] == f"{SENTENCE} {LINK}"
    assert_inert(nasty["message"], nasty["title"])


def test_google_chat(receiver):
    notifier = Notifier("gchat://space/XXXXKEY/XXXXTOKEN", PAGE)
    notifier.service.notify_url = receiver.url
    plain, nasty, flood = three_bodies(notifier, receiver)
    # It refuses a field that it does not know.
    assert plain == {"text": f"{SENTENCE} {LINK}"}
    assert_inert(nasty["text"])
    assert_folded(flood["text"])
    assert len(flood["text"]) <= 4096


def test_teams(closing, tmp_path, monkeypatch):
    certificate, key = self_signed(tmp_path, "teams")
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    receiver = closing(Receiver(tls))
    notifier = Notifier(f"workflows://127.0.0.1:{receiver.server_port}/flow/XXXXSIG", PAGE)
    bodies = three_bodies(notifier, receiver)
    assert {body["type"] for body in bodies} == {"message"}
    plain, nasty, flood = (body["attachments"][0] for body in bodies)
    assert plain["contentType"] == "application/vnd.microsoft.card.adaptive"
    _, text = plain["content"]["body"]
    assert (text["text"], text["wrap"]) == (f"{SENTENCE} [Open]({LINK})", True)
    assert_inert(*(block["text"] for block in nasty["content"]["body"]))
    assert "entities" not in nasty["content"]["msteams"]
    assert_folded(flood["content"]["body"][1]["text"])


def test_mail():
    class Mailbox(list):
        async def handle_DATA(self, server, session, envelope):
            assert envelope.rcpt_tos == ["shift@plant.example"]
            self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    mailbox = Mailbox()
    server = Controller(mailbox, "127.0.0.1", free_port(), server_hostname="localhost")
    server.start()
    try:
        people = "from=alerts@plant.example&to=shift@plant.example"
        notifier = Notifier(f"mailto://127.0.0.1:{server.port}?{people}&smtp=127.0.0.1", PAGE)
        for each in (alert(), NASTY):
            answer = send(notifier, each)
            assert answer.delivered, answer.text
    finally:
        server.stop()
    plain, nasty = mailbox
    assert plain["subject"] == "pump-1: motor_1.temp is unusual"
    assert f'{SENTENCE} <a href="{LINK}">' in plain.get_body(["html"]).get_content()
    assert set(re.findall(r"<(\w+)", nasty.get_body(["html"]).get_content())) == {"a"}
    assert "&lt;b&gt;" in nasty.get_body(["html"]).get_content()
    assert "bcc" not in nasty


@pytest.mark.parametrize("kind", [Notifier, Webhook])
def test_an_answer_is_shown_without_the_secrets_it_echoes(kind, receiver):
    scheme = "json" if kind is Notifier else "http"
    address = f"{scheme}://ann:pw%21@127.0.0.1:{receiver.server_port}/s3cret?key=t0ken"
    receiver.status = 403
    receiver.reply = json.dumps({"error": "no such hook /s3cret?key=t0ken for pw!"}).encode()
    refused = asyncio.run(send_test(kind(address, PAGE)))
    assert (refused.delivered, refused.is_final, refused.status) == (False, False, 403)
    assert "no such hook" in refused.text
    receiver.status = 400
    assert asyncio.run(send_test(kind(address, PAGE))).is_final
    receiver.close()
    dead = asyncio.run(send_test(kind(address, PAGE)))
    assert not dead.is_final
    assert "onnection" in dead.text
    assert not re.search("s3cret|t0ken|pw!|pw%21", refused.text + dead.text)


@pytest.mark.parametrize(
    "address",
    [
        "nosuch://s3cret",
        "slack://s3cret",
        "slack://s3cret!/a/b",
        "s3cret",
        "https://127.0.0.1/s3cret",
    ],
)
def test_a_bad_address_is_refused_without_being_repeated(address):
    with pytest.raises(ValueError, match="--notify") as refusal:
        Notifier(address, PAGE)
    assert "s3cret" not in str(refusal.value)


def test_streams_are_routed_by_pattern():
    hook = Webhook("pump-*,line:2,!pump-test=http://127.0.0.1:1/?a=b", PAGE)
    names = ["pump-1", "line:2", "pump-test", "line:22", "fan"]
    assert [name for name in names if hook.wants(alert(stream=name))] == ["pump-1", "line:2"]
    assert str(hook.url) == "http://127.0.0.1:1/?a=b"
    others = Webhook("!pump-*=http://127.0.0.1:1/", PAGE)
    assert [name for name in names if others.wants(alert(stream=name))] == [
        "line:2",
        "line:22",
        "fan",
    ]
    assert Webhook("http://127.0.0.1:1/?next=http://127.0.0.1:2/", PAGE).patterns == []


def test_an_incident_that_opened_and_closed_is_one_line_that_says_both():
    closed = alert(end=1, end_seq=9, resolution="recovered")
    assert fold([alert(), closed], PAGE).lines == [
        Line(f"{SENTENCE} It is over (recovered).", LINK)
    ]
    message = fold([closed, alert(stream="fan")], PAGE)
    assert message.title == "2 alerts on 2 streams, 1 open"
    assert message.lines[0].text.startswith("fan: ")
    assert message.lines[1].text == "pump-1: the incident on motor_1.temp is over (recovered)."


def test_a_drift_has_its_unit_and_the_streams_zone():
    trend = Trend(channel="motor_1.temp", per_day=0.25, limit_at=1772460000)
    text = summary(replace(alert(signal="drift", trend=trend), timezone="Asia/Tokyo"))
    assert "up by 0.25 °C a day, and reaches its limit around 2026-03-02 23:00 JST" in text


@given(
    st.lists(st.text(min_size=1, max_size=200) | st.just(HOSTILE), min_size=1, max_size=5),
    st.integers(20, 600),
    st.sampled_from([markup.TEXT, markup.MARKDOWN, markup.HTML]),
)
def test_any_message_fits_its_limit_and_names_nobody(texts, limit, dialect):
    lines = [Line(text, LINK) for text in texts]
    message = Message("", "info", Line("Some alerts."), lines, ["s"] * len(lines), PAGE)
    written = dialect.write(message, limit)
    assert 0 < len(written) <= limit
    assert not re.search(r"@\w|<(?!a href=\"https://plant|/a>|br>)|\r", written)


def test_alertmanagers_longest_wait_counts_its_defaults():
    assert longest_wait("route:\n  receiver: a\n") == 300
    assert longest_wait("route:\n  routes:\n  - group_interval: 5s\n") == 300
    assert longest_wait("route:\n  group_wait: 500ms\n  group_interval: 2s\n") == 2
    assert longest_wait("route:\n  group_wait: 1h\n") == 3600
