/* The table through which the C front calls the Go part. */
#include "_cgo_export.h"
#include "start.h"

/* Compiled programs depend on these. A new field takes reserved space. */
_Static_assert(sizeof(pmlock_options) == 128, "pmlock_options changed size");
_Static_assert(sizeof(pmlock_grant) == 320, "pmlock_grant changed size");
_Static_assert(sizeof((pmlock_grant *)0)->previous > PMLOCK_MAX_NAME_LENGTH, "a name must fit");

const struct backend pmlock_backend = {
	.size = sizeof(struct backend),
	.open = goOpen,
	.close = goClose,
	.data = goData,
	.persist = goPersist,
	.attach = goAttach,
	.detach = goDetach,
	.interrupted = goInterrupted,
	.lock = goLock,
	.trylock = goTryLock,
	.clocklock = goClockLock,
	.tell = goTell,
	.status = goStatus,
	.inspect = goInspect,
	.check = goCheck,
	.release = goRelease,
	.repair = goRepair,
	.await_start = await_start,
	.greet = goGreet,
	.set_processors = goSetProcessors,
	.begin_open = goBeginOpen,
	.begin_attach = goBeginAttach,
	.ask = goAsk,
	.resume = goResume,
	.mourn = goMourn,
	.protect = goProtect,
	.begin_repair = goBeginRepair,
	.begin_upgrade = goBeginUpgrade,
};
