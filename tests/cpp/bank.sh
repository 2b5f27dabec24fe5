# shellcheck shell=sh
# usage: bank.sh PROGRAM
# shellcheck source=common.sh
. "$(dirname "$0")/common.sh"
bank=$1

commits() { same "$("$bank" pool a 600)" "-600 600"; }

throw_commits_nothing() {
	refused "over the limit" "$bank" pool a 600
	same "$("$bank" pool b 1)" '"a" did not finish
-601 601'
}

kill_commits_nothing() {
	killed 1 "$bank" pool a 100
	same "$("$bank" pool a 1)" '"a" did not finish
-602 602'
	same "$("$bank" pool b 1)" "-603 603"
}

check "a transfer commits" commits
check "a throw commits nothing" throw_commits_nothing
check "a kill commits nothing" kill_commits_nothing
check "an amount is a number" refused "whole number" "$bank" pool a 12abc
finish
