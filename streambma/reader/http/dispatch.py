"""Have a call answered where its course is: on a thread here, or by another member."""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Literal, TypeVar
from urllib.parse import urlencode

from starlette.requests import Request
from starlette.responses import Response

from streambma.learner.committed import UnavailableError
from streambma.learner.context import Context
from streambma.reader.http.members import PARTITIONS_HEADER, Members
from streambma.reader.http.refusal import RefusedError

_Result = TypeVar("_Result")
# Each has one thread, so long calls hold up no short one, and callers cannot crowd out learning.
Lane = Literal["short", "long"]
_PASSED_BACK = ("content-type", "retry-after")


class Dispatcher:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._committed = context.committed
        self._turns = context.updater.posteriors.turns
        self._members = Members(context)
        self._lanes = {lane: ThreadPoolExecutor(1, f"{lane} calls") for lane in ("short", "long")}
        self._under_way: Counter[str] = Counter()  # by lane, or by the member that is called

    async def for_course(
        self, call: Request, course: str, lane: Lane, answer: Callable[[], Response]
    ) -> Response:
        number = self._committed.partition_of(course)
        if PARTITIONS_HEADER in call.headers or self._is_own(number):
            return await self._run(lane, answer, course if lane == "short" else None)
        url = await self._members.owner_of(number)
        query = call.scope["query_string"]
        target = call.scope["raw_path"] + (b"?" + query if query else b"")
        with self._room(url):
            reply = await self._members.call(url, [number], call.method, target, await call.body())
        headers = {name: reply.headers[name] for name in _PASSED_BACK if name in reply.headers}
        return Response(reply.content, reply.status_code, headers)

    async def courses(
        self, call: Request, after: str, limit: int
    ) -> tuple[list[tuple[str, int]], str | None]:
        """A page of names and Ns, and the name that the next page follows. None may be missing."""
        asked = call.headers.get(PARTITIONS_HEADER)
        own = []
        others = defaultdict(list)
        for number in range(self._committed.partition_count):
            if asked is None and not self._is_own(number):
                others[await self._members.owner_of(number)].append(number)
            elif asked is None or str(number) in asked.split(","):
                own.append(number)
        sizes = await self._run("short", lambda: self._committed.sizes(own))
        has_more = False
        target = f"/v1/courses?{urlencode({'after': after, 'limit': limit})}".encode()
        for url, numbers in others.items():
            with self._room(url):
                reply = await self._members.call(url, numbers, "GET", target, b"")
            if reply.status_code != 200:
                raise UnavailableError(f"the member at {url} cannot list its courses just now")
            page = reply.json()
            sizes |= {one["course_id"]: one["n"] for one in page["courses"]}
            has_more |= page["next"] is not None
        later = sorted(pair for pair in sizes.items() if pair[0] > after)
        return later[:limit], later[limit - 1][0] if has_more or len(later) > limit else None

    def close(self) -> None:
        for threads in self._lanes.values():
            threads.shutdown(wait=False, cancel_futures=True)

    def _is_own(self, number: int) -> bool:
        partitions = self._context.partitions
        return partitions.generation is None or partitions.get(number) is not None

    async def _run(
        self, lane: Lane, answer: Callable[[], _Result], course: str | None = None
    ) -> _Result:
        """A call about a course that is at hand takes less time than handing it to a thread."""
        if self._context.health.stalled_seconds():
            raise UnavailableError("this member is making no progress, so its state may be old")
        with self._room(lane):
            self._turns.before_call()
            if course is not None:
                with self._committed.at_hand(course) as is_at_hand:
                    if is_at_hand:
                        return self._timed(answer)
            return await asyncio.wrap_future(self._lanes[lane].submit(self._timed, answer))

    def _timed(self, answer: Callable[[], _Result]) -> _Result:
        with self._turns.call():
            return answer()

    @contextmanager
    def _room(self, queue: str) -> Iterator[None]:
        most = self._context.settings.http.max_calls
        if self._under_way[queue] >= most:
            raise RefusedError(429, f"{most:,} calls are under way (http.max_calls)")
        self._under_way[queue] += 1
        try:
            yield
        finally:
            # Calls that have come together count together, though each is answered at once.
            asyncio.get_running_loop().call_soon(self._leave, queue)

    def _leave(self, queue: str) -> None:
        self._under_way[queue] -= 1
        if not self._under_way[queue]:
            del self._under_way[queue]
