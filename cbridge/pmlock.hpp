// pmlock for C++17: handles that own what they open, errors as exceptions, and mutexes and
// groups of them for std::lock_guard, unique_lock, shared_lock and scoped_lock. It is
// header-only, over pmlock.h, which has the detail of each call and error.
//
//   pmlock::pool pool("bank.pool");
//   pmlock::participant me(pool, "worker-1");
//   pmlock::mutex mutex(me, 0);
//   std::lock_guard guard(mutex);
//
// A participant keeps its pool open, and a mutex keeps its participant attached, so the three
// may be moved and destroyed in any order. Any thread may use them, as in C.
#ifndef PMLOCK_HPP
#define PMLOCK_HPP

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <ctime>
#include <exception>
#include <initializer_list>
#include <map>
#include <memory>
#include <mutex>
#include <shared_mutex>
#include <string>
#include <system_error>
#include <thread>
#include <type_traits>
#include <utility>
#include <vector>

#include <dlfcn.h>
#include <pthread.h>

#include "pmlock.h"

namespace pmlock {

// Every failure. code() is the C function's errno value, in std::generic_category(), and
// what() starts with pmlock_errormsg.
class error : public std::system_error {
public:
	error(int code, const std::string &message) : std::system_error(code, std::generic_category(), message) {}
};

namespace detail {

inline void check(int result)
{
	if (result != 0)
		throw error(result, pmlock_errormsg());
}

inline const char *c_string(const std::string &text)
{
	if (text.find('\0') != std::string::npos)
		throw error(EINVAL, "a path or a name has a NUL in it; leave that out");
	return text.c_str();
}

// Unlike the clocks' own types, this holds every duration and time point, max() included.
using seconds = std::chrono::duration<long double>;

inline timespec to_timespec(seconds time)
{
	constexpr long double far = 8e9; // past the year 2200, and within 63 bits of nanoseconds
	const long double count = time.count() > 0 ? std::min(time.count(), far) : 0;
	const auto whole = static_cast<std::time_t>(count);
	return {whole, static_cast<long>((count - whole) * 1e9L)};
}

// Whether pthread_exit or pthread_cancel is unwinding this thread, which C++ does not count as an
// exception. glibc has a flag for it, and tells debuggers where. musl does not unwind.
inline bool thread_is_exiting() noexcept
{
#if defined __GLIBC__ && (__GLIBC__ > 2 || __GLIBC_MINOR__ >= 34)
	enum { bits, count, offset, exiting = 0x10 };
	static const auto *const field = static_cast<const std::uint32_t *>(dlsym(RTLD_DEFAULT, "_thread_db_pthread_cancelhandling"));
	return field != nullptr && field[bits] == 32 &&
	       (__atomic_load_n(reinterpret_cast<const int *>(pthread_self() + field[offset]), __ATOMIC_RELAXED) & exiting) != 0;
#else
	return false;
#endif
}

// The unwindings that are under way in this thread.
inline int unwindings() noexcept { return std::uncaught_exceptions() + thread_is_exiting(); }

// What a participant knows of its latest grant of one mutex, alone or in a group.
struct section {
	std::mutex guard; // of grant, among readers
	pmlock_grant grant{};
	std::atomic<bool> noticed{false}; // the holder has looked at the grant, or protected something

	// The rest are the writer's.
	bool undo = false;
	std::thread::id thread;
	int unwindings = 0; // those of that thread when it locked
};

struct attachment {
	std::shared_ptr<pmlock_pool> pool;
	pmlock_participant *handle = nullptr;
	std::mutex guard; // of sections
	std::map<unsigned, section> sections;

	~attachment()
	{
		if (handle != nullptr)
			pmlock_detach(handle);
	}
};

class lockable;

} // namespace detail

// An open pool. It can be moved, and not copied.
class pool {
public:
	// As pmlock_open: a missing pool is created.
	explicit pool(const std::string &path, const pmlock_options &options = {})
	{
		pmlock_pool *opened = nullptr;
		detail::check(pmlock_open(detail::c_string(path), &options, &opened));
		handle_.reset(opened, pmlock_close);
	}
	pool(pool &&) noexcept = default;
	pool &operator=(pool &&) noexcept = default;

	// The data area, and its size in bytes.
	void *data() const
	{
		void *start = nullptr;
		detail::check(pmlock_data(native_handle(), &start, nullptr));
		return start;
	}
	std::size_t size() const
	{
		void *start = nullptr;
		std::size_t bytes = 0;
		detail::check(pmlock_data(native_handle(), &start, &bytes));
		return bytes;
	}

	// The data area as a T, which starts as zeros and must hold no pointers.
	template <class T> T *data() const
	{
		static_assert(std::is_trivially_copyable_v<T>, "other processes share a T, and a rollback copies its bytes");
		if (size() < sizeof(T))
			throw error(EINVAL, "the pool has " + std::to_string(size()) + " bytes of data; create it with a data_size of " +
			                        std::to_string(sizeof(T)) + " or more");
		return static_cast<T *>(data());
	}

	// As pmlock_persist.
	void persist(const void *start, std::size_t size) const { detail::check(pmlock_persist(native_handle(), start, size)); }

	// Closes the pool now, with its participants, and reports an error as the destructor cannot.
	void close() { detail::check(pmlock_close(native_handle())); }

	pmlock_pool *native_handle() const noexcept { return handle_.get(); }

private:
	friend class participant;
	std::shared_ptr<pmlock_pool> handle_;
};

// A contender for a pool's mutexes. It can be moved, and not copied.
class participant {
public:
	// As pmlock_attach. With no name it is anonymous.
	explicit participant(const pool &in, const std::string &name = {}) : participant(in, name, pmlock_attach) {}
	participant(participant &&) noexcept = default;
	participant &operator=(participant &&) noexcept = default;

	// As pmlock_attach_thread: the participant dies when the calling thread ends.
	static participant of_thread(const pool &in, const std::string &name = {}) { return {in, name, pmlock_attach_thread}; }

	// The mutexes that this name died holding, in rising order. Lock each before any other, and
	// by itself: if std::scoped_lock backs off, another may enter first and do the repair.
	std::vector<unsigned> interrupted() const
	{
		std::vector<unsigned> indexes;
		std::size_t count = 0;
		int result;
		while ((result = pmlock_interrupted(native_handle(), indexes.data(), indexes.size(), &count)) == ERANGE)
			indexes.resize(count);
		detail::check(result);
		indexes.resize(count);
		return indexes;
	}

	// As pmlock_cancel: each wait that is under way throws ECANCELED.
	void cancel() { detail::check(pmlock_cancel(native_handle())); }

	// Detaches now. While a mutex is held, that counts as dying in its section.
	void detach() { detail::check(pmlock_detach(native_handle())); }

	// For the rest of pmlock.h. Keep each section to either the C calls or a pmlock::mutex.
	pmlock_participant *native_handle() const noexcept { return state_ ? state_->handle : nullptr; }

private:
	participant(const pool &in, const std::string &name, decltype(pmlock_attach) *attach)
		: state_(std::make_shared<detail::attachment>())
	{
		state_->pool = in.handle_;
		detail::check(attach(in.native_handle(), detail::c_string(name), &state_->handle));
	}

	friend class detail::lockable;
	std::shared_ptr<detail::attachment> state_;
};

namespace detail {

// What a mutex and a group have in common: exclusive sections.
class lockable {
public:
	lockable(const lockable &) = delete;
	lockable &operator=(const lockable &) = delete;

	void lock()
	{
		pmlock_grant *const got = &section_->grant;
		begin(single() ? pmlock_lock(me(), first(), got) : pmlock_group_lock(me(), indexes_.data(), indexes_.size(), got), 0);
	}
	bool try_lock()
	{
		return single() ? begin(pmlock_trylock(me(), first(), &section_->grant), EBUSY) : lock_by(CLOCK_MONOTONIC, {});
	}
	template <class Rep, class Period> bool try_lock_for(const std::chrono::duration<Rep, Period> &time)
	{
		return lock_by(CLOCK_MONOTONIC, after(time));
	}
	template <class Clock, class Duration> bool try_lock_until(const std::chrono::time_point<Clock, Duration> &deadline)
	{
		return until(deadline, [this](clockid_t clock, timespec by) { return lock_by(clock, by); });
	}

	// Ends the section, and releases the mutex. The first row that applies says how:
	//
	//   The grant was interrupted, and the holder    It stays so, with the same previous. So
	//   called neither grant() nor protect().        the back-off of std::lock erases nothing.
	//   An exception is leaving the section, or      It is put back, and left interrupted.
	//   pthread_exit or pthread_cancel is.
	//   roll_back_at_unlock() was called.            It is put back, as by pmlock_rollback.
	//   Otherwise.                                   It is committed.
	//
	// It throws if that fails, unless an exception is leaving already. In a guard's destructor
	// that ends the program, by std::terminate. To handle it, call unique_lock::unlock yourself.
	// In the child of a fork it does nothing, since the section is still the parent's.
	//
	// pthread_exit and pthread_cancel are seen with glibc 2.34 or later, linked dynamically.
	// With any other glibc a guard that they destroy commits, so keep them out of a section.
	void unlock()
	{
		if (failed_)
			return; // a unique_lock whose unlock has thrown calls again as it ends
		const section &s = *section_;
		bool noticed = false, undo = false;
		for (const section *member : members_) { // in a group's section, its mutexes may be used too
			noticed |= member->noticed;
			undo |= member->undo;
		}
		const bool throwing = unwindings() > (s.thread == std::this_thread::get_id() ? s.unwindings : 0);
		const bool unnoticed = s.grant.interrupted && !noticed;
		const int result = unnoticed || (undo && !throwing) ? end(pmlock_rollback, pmlock_group_rollback)
		                   : throwing                         ? end(pmlock_abandon, pmlock_group_abandon)
		                                                      : end(pmlock_unlock, pmlock_group_unlock);
		if (result != 0 && result != ENOSYS && !throwing) {
			failed_ = result != EPERM;
			check(result);
		}
	}

	// Describes the present hold, in either mode. Call it only while holding the mutex. A writer
	// that has looked is taken to have repaired an interrupted section by the time it unlocks.
	pmlock_grant grant() const
	{
		const std::lock_guard<std::mutex> guard(section_->guard);
		section_->noticed = true;
		return section_->grant;
	}

	// As pmlock_protect: call it before changing these bytes of the data area.
	void protect(const void *start, std::size_t size) { protect({pmlock_range{start, size}}); }

	// The same for several ranges, all or none, at the cost of one.
	void protect(std::initializer_list<pmlock_range> ranges)
	{
		check(pmlock_protectv(me(), first(), ranges.begin(), ranges.size()));
		section_->noticed.store(true, std::memory_order_relaxed);
	}

	// Makes the unlock put back what this section has protected, and interrupt nothing.
	void roll_back_at_unlock() noexcept { section_->undo = true; }

protected:
	lockable(const participant &of, std::vector<unsigned> indexes) : owner_(of.state_), indexes_(std::move(indexes))
	{
		if (!owner_)
			throw error(EINVAL, "the participant has been moved from; use the one that it was moved to");
		if (indexes_.empty())
			throw error(EINVAL, "a group of no mutexes; name at least one");
		std::sort(indexes_.begin(), indexes_.end());
		indexes_.erase(std::unique(indexes_.begin(), indexes_.end()), indexes_.end());
		const std::lock_guard<std::mutex> guard(owner_->guard);
		for (const unsigned index : indexes_)
			members_.push_back(&owner_->sections[index]);
		section_ = members_.front();
	}
	~lockable() = default;

	pmlock_participant *me() const noexcept { return owner_->handle; }
	unsigned first() const noexcept { return indexes_.front(); }

	// busy is the result that means "not now", or 0 if there is none.
	static bool granted(int result, int busy)
	{
		if (result == 0 || result == EOWNERDEAD)
			return true;
		if (result != busy)
			check(result);
		return false;
	}

	bool begin_shared(int result, int busy, const pmlock_grant &grant)
	{
		if (!granted(result, busy))
			return false;
		const std::lock_guard<std::mutex> guard(section_->guard);
		section_->grant = grant;
		return true;
	}

	static timespec after(seconds time)
	{
		timespec now{};
		clock_gettime(CLOCK_MONOTONIC, &now);
		return to_timespec(std::chrono::seconds(now.tv_sec) + (std::chrono::nanoseconds(now.tv_nsec) + time));
	}

	// The library follows the system's clock itself. Any other is asked again after each timeout.
	template <class Clock, class Duration, class By>
	static bool until(const std::chrono::time_point<Clock, Duration> &deadline, By by)
	{
		const seconds last = deadline.time_since_epoch();
		const auto left = [last] { return last - seconds(Clock::now().time_since_epoch()); };
		do {
			if (std::is_same_v<Clock, std::chrono::system_clock> ? by(CLOCK_REALTIME, to_timespec(last))
			                                                     : by(CLOCK_MONOTONIC, after(left())))
				return true;
		} while (left().count() > 0);
		return false;
	}

private:
	bool single() const noexcept { return indexes_.size() == 1; }

	bool begin(int result, int busy)
	{
		if (!granted(result, busy))
			return false;
		failed_.store(false, std::memory_order_relaxed);
		for (section *member : members_) {
			if (member != section_)
				member->grant = section_->grant;
			member->noticed.store(false, std::memory_order_relaxed);
			member->undo = false;
		}
		section_->thread = std::this_thread::get_id();
		section_->unwindings = unwindings();
		return true;
	}

	bool lock_by(clockid_t clock, timespec deadline)
	{
		pmlock_grant *const got = &section_->grant;
		return begin(single() ? pmlock_clocklock(me(), first(), clock, &deadline, got)
		                      : pmlock_group_clocklock(me(), indexes_.data(), indexes_.size(), clock, &deadline, got),
		             ETIMEDOUT);
	}

	int end(decltype(pmlock_unlock) *one, decltype(pmlock_group_unlock) *several)
	{
		return single() ? one(me(), first()) : several(me(), indexes_.data(), indexes_.size());
	}

	std::shared_ptr<attachment> owner_;
	std::vector<unsigned> indexes_;
	std::vector<section *> members_;
	section *section_;                // the first of those
	std::atomic<bool> failed_{false}; // an unlock has thrown
};

} // namespace detail

// One of a pool's mutexes, as a participant sees it. It meets the requirements of
// std::shared_timed_mutex. Two of these for one participant and index are the same mutex.
//
// An interrupted section is no error: the lock is granted, what that section had protected
// has been put back, and grant() tells of it.
class mutex : public detail::lockable {
public:
	explicit mutex(const participant &of, unsigned index = 0) : lockable(of, {index}) {}

	void lock_shared()
	{
		pmlock_grant got;
		begin_shared(pmlock_rdlock(me(), first(), &got), 0, got);
	}
	bool try_lock_shared()
	{
		pmlock_grant got;
		return begin_shared(pmlock_tryrdlock(me(), first(), &got), EBUSY, got);
	}
	template <class Rep, class Period> bool try_lock_shared_for(const std::chrono::duration<Rep, Period> &time)
	{
		return lock_shared_by(CLOCK_MONOTONIC, after(time));
	}
	template <class Clock, class Duration> bool try_lock_shared_until(const std::chrono::time_point<Clock, Duration> &deadline)
	{
		return until(deadline, [this](clockid_t clock, timespec by) { return lock_shared_by(clock, by); });
	}

	// A reader has nothing to commit, so this throws only if the mutex was not held.
	void unlock_shared()
	{
		if (pmlock_rdunlock(me(), first()) == EPERM)
			detail::check(EPERM);
	}

private:
	bool lock_shared_by(clockid_t clock, timespec deadline)
	{
		pmlock_grant got;
		return begin_shared(pmlock_clockrdlock(me(), first(), clock, &deadline, &got), ETIMEDOUT, got);
	}
};

// Several mutexes with one section and one commit, as in pmlock_group_lock. It meets the
// requirements of std::timed_mutex. Use it for a change that spans them: under std::scoped_lock
// each mutex commits by itself, and a process can die between two of those commits.
class group : public detail::lockable {
public:
	group(const participant &of, std::vector<unsigned> indexes) : lockable(of, std::move(indexes)) {}
};

} // namespace pmlock

#endif // PMLOCK_HPP
