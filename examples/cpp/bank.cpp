// Moves money between two accounts that processes share. Usage: bank POOL NAME AMOUNT
#include <iostream>
#include <pmlock.hpp>
#include <sstream>
#include <stdexcept>

struct accounts {
	long savings, spending; // they add up to 0
};

static void transfer(pmlock::mutex &mutex, accounts &bank, int amount)
{
	std::lock_guard guard(mutex);
	if (pmlock_grant grant = mutex.grant(); grant.interrupted) // what it protected has been put back
		std::cout << '"' << grant.previous << "\" did not finish\n";
	mutex.protect(&bank, sizeof bank); // before changing it
	bank.savings -= amount;
	if (bank.savings < -1000)
		throw std::runtime_error("over the limit"); // commits nothing
	bank.spending += amount;
} // committed, and durable

int main(int argc, char **argv)
try {
	int amount = 0;
	std::istringstream text(argc == 4 ? argv[3] : "");
	if (!(text >> amount) || !text.eof())
		throw std::invalid_argument("usage: bank POOL NAME AMOUNT, where AMOUNT is a whole number");
	pmlock_options options{};
	options.data_size = sizeof(accounts);
	pmlock::pool pool(argv[1], options); // created if missing
	pmlock::participant me(pool, argv[2]);
	pmlock::mutex mutex(me, 0);
	accounts &bank = *pool.data<accounts>();

	transfer(mutex, bank, amount);

	std::shared_lock guard(mutex);
	std::cout << bank.savings << ' ' << bank.spending << '\n';
} catch (const std::exception &failure) {
	std::cerr << "bank: " << failure.what() << '\n';
	return 1;
}
