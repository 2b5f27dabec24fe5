// The tests of pmlock.hpp. Each case runs in a process of its own, on a new pool.
#include <pmlock.hpp>

#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <functional>
#include <optional>
#include <sys/wait.h>
#include <unistd.h>
#include <utility>

using namespace std::chrono_literals;

#define CHECK(condition) ((condition) ? void() : fail(__LINE__, #condition))
#define THROWS(error, ...) CHECK(thrown([&] { __VA_ARGS__; }) == (error))
#define TEST(name) \
	struct name : fixture { \
		void run(); \
	}; \
	const bool name##_added = cases.emplace(#name, [] { name().run(); }).second; \
	void name::run()

namespace {

std::map<std::string, std::function<void()>> cases;

[[noreturn]] void fail(int line, const char *what)
{
	std::fprintf(stderr, "line %d: not true: %s\n", line, what);
	_exit(1);
}

int thrown(const std::function<void()> &f)
{
	try {
		f();
	} catch (const pmlock::error &failure) {
		return failure.code().value();
	}
	return 0;
}

// Returns the exit code of a child that runs f, or minus the signal that ended it.
int in_child(const std::function<void()> &f)
{
	const pid_t child = fork();
	if (child == 0) {
		alarm(120);
		f();
		_exit(0);
	}
	int status = 0;
	CHECK(waitpid(child, &status, 0) == child);
	return WIFSIGNALED(status) ? -WTERMSIG(status) : WEXITSTATUS(status);
}

pmlock::pool open_pool()
{
	pmlock_options options{};
	options.mutexes = 2;
	options.data_size = 8192;
	options.journal_size = 4096;
	return pmlock::pool("test.pool", options);
}

struct fixture {
	pmlock::pool pool = open_pool();
	pmlock::participant me{pool, "me"}, you{pool, "you"};
	pmlock::mutex a{me, 0}, b{me, 1}, your_a{you, 0}, your_b{you, 1};
	long &value = *pool.data<long>();

	void set(pmlock::mutex &held, long to)
	{
		held.protect(&value, sizeof value);
		value = to;
	}

	// Leaves mutex 0 free, and interrupted by "gone".
	void interrupt()
	{
		pmlock::participant gone(pool, "gone");
		pmlock::mutex mutex(gone);
		mutex.lock();
		set(mutex, -1);
		gone.detach();
		CHECK(pmlock_release(pool.native_handle(), 0) == 0);
	}

	void await_waiter()
	{
		for (std::size_t waiters = 0; waiters == 0; std::this_thread::sleep_for(1ms)) {
			pmlock_pool_status *status = nullptr;
			CHECK(pmlock_status(pool.native_handle(), &status) == 0);
			waiters = status->mutexes[0]->waiter_count;
			pmlock_status_free(status);
		}
	}

	// Says whose unfinished section a reader is told of, or "nobody's".
	static std::string unfinished(pmlock::mutex &mutex)
	{
		std::shared_lock guard(mutex);
		return mutex.grant().interrupted ? mutex.grant().previous : "nobody's";
	}
};

TEST(each_guard_commits_and_excludes)
{
	{
		std::lock_guard guard(a);
		set(a, 1);
		CHECK(!your_a.try_lock() && !your_a.try_lock_shared());
	}
	{
		std::unique_lock guard(a, 1h);
		CHECK(a.grant().sequence == 2 && value == 1);
		set(a, 2);
	}
	{
		std::scoped_lock guard(b, a);
		set(a, 3);
		CHECK(!your_a.try_lock() && !your_b.try_lock());
	}
	std::shared_lock mine(a), yours(your_a, std::try_to_lock);
	CHECK(yours && !your_a.try_lock());
	CHECK(value == 3 && !a.grant().interrupted);
}

TEST(a_throw_under_any_guard_commits_nothing)
{
	const auto too_much = [&] {
		set(a, 1);
		a.protect(pool.data(), pool.size());
	};
	const std::function<void()> sections[] = {
		[&] { std::lock_guard guard(a); too_much(); },
		[&] { std::unique_lock guard(a, 1h); too_much(); },
		[&] { std::scoped_lock guard(a, b); too_much(); },
	};
	for (const auto &section : sections) {
		THROWS(ENOBUFS, section());
		std::lock_guard guard(your_a);
		const pmlock_grant grant = your_a.grant();
		CHECK(value == 0 && grant.interrupted && grant.rolled_back && grant.previous == std::string("me"));
	}
}

TEST(a_thread_that_ends_under_a_guard_commits_nothing)
{
	for (const bool cancelled : {false, true}) {
		std::thread([&] {
			const std::shared_ptr<void> at_exit(nullptr, [&](void *) { // a whole section, during the unwinding
				std::lock_guard guard(b);
				b.protect(&value + 1, sizeof value);
				(&value)[1]++;
			});
			std::lock_guard guard(a);
			set(a, 1);
			if (cancelled && pthread_cancel(pthread_self()) == 0)
				pause();
			pthread_exit(nullptr);
		}).join();
		std::lock_guard guard(your_a);
		CHECK(your_a.grant().interrupted && value == 0 && (&value)[1] == 1 + cancelled);
	}
}

TEST(a_group_commits_rolls_back_or_is_abandoned_as_one)
{
	pmlock::group both(me, {1, 0, 1}), yours(you, {0, 1});
	const auto set_under_both = [&](long to) {
		both.protect(&value, sizeof value);
		value = to;
	};
	{
		std::lock_guard guard(both);
		set_under_both(1);
		CHECK(!your_a.try_lock() && !your_b.try_lock() && !yours.try_lock() && !yours.try_lock_for(1ms));
	}
	{
		std::unique_lock guard(both, std::chrono::steady_clock::now() + 1h);
		set_under_both(2);
		both.roll_back_at_unlock();
	}
	CHECK(unfinished(a) == "nobody's" && unfinished(b) == "nobody's" && value == 1);
	THROWS(EDOM, std::lock_guard guard(both); set_under_both(3); throw pmlock::error(EDOM, "on purpose"));
	CHECK(yours.try_lock());
	yours.unlock(); // it has not looked
	CHECK(unfinished(a) == "me" && unfinished(b) == "me" && value == 1);
	CHECK(std::unique_lock(yours).mutex()->grant().rolled_back);
	CHECK(unfinished(a) == "nobody's" && unfinished(b) == "nobody's");
	interrupt();
	{
		std::lock_guard guard(both);
		set(b, 4); // through one of its mutexes
		THROWS(EINVAL, a.unlock());
	}
	CHECK(unfinished(a) == "nobody's" && value == 4);
	THROWS(EINVAL, pmlock::group(me, {}));
	THROWS(EINVAL, pmlock::group(me, {0, 2}).lock());
}

TEST(a_section_inside_a_destructor_commits_during_unwinding)
{
	try {
		const std::shared_ptr<void> at_exit(nullptr, [&](void *) {
			std::lock_guard guard(a);
			set(a, 1);
		});
		throw 0;
	} catch (int) {
		std::lock_guard guard(a);
		CHECK(value == 1);
		set(a, 2);
	}
	CHECK(unfinished(a) == "nobody's" && value == 2);
}

TEST(a_rollback_interrupts_nothing_and_lasts_one_section)
{
	for (const bool undo : {true, false}) {
		{
			std::lock_guard guard(a);
			set(a, 1);
			if (undo)
				a.roll_back_at_unlock();
		}
		CHECK(unfinished(a) == "nobody's" && value == (undo ? 0 : 1));
	}
}

// refuses_once makes std::lock back off, and then calls back with nothing held.
struct refuses_once {
	std::function<void()> backed_off;
	bool refused = false;
	bool try_lock() { return std::exchange(refused, true); }
	void lock() { backed_off(); }
	void unlock() {}
};

TEST(backing_off_erases_no_interruption)
{
	interrupt();
	your_b.lock();
	CHECK(std::try_lock(a, b) == 1);
	CHECK(unfinished(your_a) == "gone");

	std::string between;
	refuses_once other{[&] { between = unfinished(your_a); }};
	{
		std::scoped_lock guard(a, other);
		CHECK(between == "gone" && a.grant().interrupted && a.grant().previous == std::string("gone") && value == 0);
	}
	CHECK(unfinished(a) == "nobody's");
}

TEST(backing_off_needs_no_journal)
{
	pmlock::participant bare(pmlock::pool("bare.pool"), "bare");
	pmlock::mutex mutex(bare);
	THROWS(EINVAL, std::lock_guard guard(mutex); throw pmlock::error(EINVAL, "on purpose"));
	mutex.lock();
	mutex.unlock();
	CHECK(unfinished(mutex) == "bare");
}

TEST(a_section_that_protects_ends_an_interruption_through_any_handle)
{
	interrupt();
	{
		std::lock_guard guard(a);
		pmlock::mutex(me, 0).protect({{&value, sizeof value}, {&value + 1, sizeof value}});
		value = 5;
	}
	CHECK(unfinished(a) == "nobody's" && value == 5);
}

TEST(a_killed_name_comes_back)
{
	CHECK(in_child([] {
		pmlock::pool own = open_pool();
		pmlock::participant worker(own, "worker");
		pmlock::mutex first(worker, 0), second(worker, 1);
		std::scoped_lock guard(first, second);
		first.protect(own.data(), sizeof(long));
		*own.data<long>() = 7;
		raise(SIGKILL);
	}) == -SIGKILL);
	CHECK(value == 7 && !a.try_lock());
	pmlock::participant worker(pool, "worker");
	CHECK((worker.interrupted() == std::vector<unsigned>{0, 1}));
	pmlock::mutex first(worker, 0), second(worker, 1);
	std::scoped_lock guard(first, second);
	CHECK(value == 0 && first.grant().rolled_back && second.grant().interrupted && worker.interrupted().empty());
}

TEST(a_failed_commit_throws_once)
{
	std::unique_lock guard(a);
	set(a, 1);
	CHECK(truncate("test.pool", 0) == 0);
	THROWS(ENODATA, guard.unlock());
	CHECK(guard.owns_lock()); // so its destructor unlocks again
}

TEST(a_failed_commit_in_a_guard_ends_the_program)
{
	const auto lose_the_pool = [](bool throwing) {
		std::set_terminate([] { _exit(thrown([] { throw; }) == ENODATA ? 42 : 1); });
		pmlock::participant doomed(pmlock::pool(throwing ? "one.pool" : "two.pool"));
		pmlock::mutex mutex(doomed);
		std::lock_guard guard(mutex);
		CHECK(truncate(throwing ? "one.pool" : "two.pool", 0) == 0);
		if (throwing)
			throw pmlock::error(EDOM, "the program's own");
	};
	CHECK(in_child([&] { lose_the_pool(false); }) == 42);
	CHECK(in_child([&] { THROWS(EDOM, lose_the_pool(true)); }) == 0);
}

struct half_speed_clock {
	using duration = std::chrono::nanoseconds;
	using rep = duration::rep;
	using period = duration::period;
	using time_point = std::chrono::time_point<half_speed_clock>;
	static constexpr bool is_steady = true;
	static time_point now() { return time_point(std::chrono::steady_clock::now().time_since_epoch() / 2); }
};

template <class Clock> void times_out(pmlock::mutex &busy)
{
	auto deadline = Clock::now() + 10ms;
	CHECK(!busy.try_lock_until(deadline) && Clock::now() >= deadline);
	deadline = Clock::now() + 10ms;
	CHECK(!busy.try_lock_shared_until(deadline) && Clock::now() >= deadline);
	CHECK(!busy.try_lock_until(Clock::time_point::min()));
}

TEST(a_deadline_on_any_clock_is_never_early)
{
	CHECK(your_a.try_lock_for(-1h));
	times_out<std::chrono::steady_clock>(a);
	times_out<std::chrono::system_clock>(a);
	times_out<half_speed_clock>(a);
	const auto start = std::chrono::steady_clock::now();
	CHECK(!a.try_lock_for(10ms) && !a.try_lock_shared_for(0.01s) && std::chrono::steady_clock::now() - start >= 20ms);
	CHECK(!a.try_lock_for(std::chrono::hours::min()));
}

TEST(the_longest_timeouts_wait)
{
	const std::function<bool()> waits[] = {
		[&] { return bool(std::unique_lock(a, std::chrono::hours::max())); },
		[&] { return bool(std::shared_lock(a, std::chrono::nanoseconds::max())); },
		[&] { return bool(std::unique_lock(a, std::chrono::steady_clock::time_point::max())); },
		[&] { return bool(std::shared_lock(a, std::chrono::system_clock::time_point::max())); },
	};
	for (const auto &wait : waits) {
		your_a.lock();
		std::thread waiter([&] { CHECK(wait()); });
		await_waiter();
		your_a.unlock();
		waiter.join();
	}
}

TEST(a_cancelled_wait_throws)
{
	std::lock_guard guard(your_a);
	std::thread waiter([&] { THROWS(ECANCELED, a.lock()); });
	await_waiter();
	me.cancel();
	waiter.join();
	CHECK(std::unique_lock(b).owns_lock());
}

TEST(a_participant_can_die_with_its_thread)
{
	std::optional<pmlock::participant> outlives;
	std::thread([&] {
		pmlock::mutex mutex(outlives.emplace(pmlock::participant::of_thread(pool)));
		mutex.lock();
		set(mutex, 1);
	}).join();
	std::lock_guard guard(a);
	CHECK(a.grant().interrupted && value == 0);
}

TEST(a_forked_child_leaves_the_section_to_its_parent)
{
	std::unique_lock guard(a);
	set(a, 1);
	CHECK(in_child([&] { guard.unlock(); }) == 0);
	CHECK(!your_a.try_lock());
	guard.unlock();
	CHECK(unfinished(your_a) == "nobody's" && value == 1);
}

TEST(threads_share_handles_and_lock_in_either_order)
{
	constexpr long rounds = 300;
	std::vector<std::thread> threads;
	for (const auto &pair : {std::pair(&a, &b), {&b, &a}, {&your_a, &your_b}, {&your_b, &your_a}})
		threads.emplace_back([this, pair] {
			for (long round = 0; round < rounds; round++) {
				{
					std::scoped_lock guard(*pair.first, *pair.second);
					set(*pair.first, value + 1);
				}
				CHECK(unfinished(*pair.first) == "nobody's");
			}
		});
	for (std::thread &thread : threads)
		thread.join();
	CHECK(value == 4 * rounds);
}

TEST(handles_end_in_any_order)
{
	static_assert(!std::is_copy_constructible_v<pmlock::pool> && !std::is_copy_constructible_v<pmlock::participant>);
	std::optional<pmlock::mutex> mutex;
	{
		pmlock::participant first(pmlock::pool("own.pool"), "name");
		pmlock::participant second = std::move(first);
		mutex.emplace(second);
		THROWS(EINVAL, pmlock::mutex{first});
		THROWS(EINVAL, first.interrupted());
	}
	CHECK(std::unique_lock(*mutex).owns_lock());
	CHECK(pmlock_repair("own.pool", 0) == EBUSY);
	mutex.reset();
	CHECK(pmlock_repair("own.pool", 0) == 0);
}

TEST(mistakes_are_exceptions)
{
	THROWS(ENOENT, pmlock::pool{"no/such.pool"});
	THROWS(EINVAL, pmlock::pool{std::string("a\0b", 3)});
	THROWS(EADDRINUSE, pmlock::participant(pool, "me"));
	THROWS(EINVAL, pmlock::mutex(me, 2).lock());
	THROWS(EINVAL, pool.data<long[2000]>());
	THROWS(EPERM, a.protect(&value, sizeof value));
	THROWS(EPERM, a.unlock());
	THROWS(EPERM, a.unlock());
	THROWS(EPERM, a.unlock_shared());
	try {
		pmlock::participant twin(pool, "me");
	} catch (const std::system_error &failure) {
		CHECK(failure.code() == std::errc::address_in_use && std::string(failure.what()).find("\"me\"") != std::string::npos);
	}
	pool.persist(&value, sizeof value);
	pool.close();
	THROWS(EINVAL, pool.data());
}

} // namespace

int main()
{
	int failures = 0;
	for (const auto &named : cases) {
		char directory[] = "/dev/shm/pmlock-cpp-XXXXXX";
		CHECK(mkdtemp(directory) != nullptr && chdir(directory) == 0);
		const int status = in_child(named.second);
		std::filesystem::remove_all(directory);
		std::fprintf(stderr, "%s %s\n", status == 0 ? "ok  " : "FAIL", named.first.c_str());
		failures += status != 0;
	}
	return failures != 0;
}
