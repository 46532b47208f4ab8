"""The job that scores stored history again under other settings. It changes nothing."""

from typing import Any

from topostream.model.backtest import Backtest
from topostream.schema.settings import Settings
from topostream.schema.tuning import BacktestRequest
from topostream.store import ranges
from topostream.store.job_claim import JobClaim
from topostream.store.points import Selection
from topostream_workers.jobs import stored

# Without ranges, the model first learns up to this much of what came before the test, as the live
# one had. A baseline is never larger.
_LEAD_SAMPLES = 100_000
_LEAD_VALUES = 5_000_000
_LEARNING = 0.3


async def run(job: JobClaim) -> dict[str, Any]:
    request = BacktestRequest(**job.request["body"])
    settings = Settings(**job.request["settings"])
    record = await stored.once_applied(job, job.request["position"])
    span = await ranges.tested(job.connection, record, request)
    test = Backtest(record.channels, settings, ranges.is_timed(record), span.first, span.last)
    spans = [span]
    begun = 0.0
    if request.ranges:
        begun = _LEARNING
        learned, _ = await stored.learn(job, record, test.settings, request.ranges, 0, begun)
        test.start_from(learned)
    else:
        lead = min(_LEAD_SAMPLES, _LEAD_VALUES // len(record.channels))
        after = max(span.first - lead, record.count("first", 1)) - 1
        if count := max(0, span.first - 1 - after):
            spans.insert(0, ranges.Span(Selection(after), after + 1, span.first - 1, count))
    total = sum(each.samples for each in spans)
    done = 0
    async for run in stored.runs(job, spans):
        test.take(run)
        done += len(run.seq)
        await job.progress(begun + (1 - begun) * done / total)
    return test.result(record.settings).model_dump()
