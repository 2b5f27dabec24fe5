# shellcheck shell=sh disable=SC2154
# A pool's directory is removed and made again while a job holds the lock, as systemd does with
# a RuntimeDirectory. Users 1001 and 1002 are in no group but their own.

# runtime_directory MODE OWNER
runtime_directory() {
	rm -rf run/app
	install -d -m 755 run
	install -d -m "$1" -o "$2" -g "$2" run/app
}

# start_job COMMAND... starts a run through that command, which holds the lock until end_job.
start_job() {
	mkfifo -m 666 started end
	"$@" pmlock run "$PWD/run/app/pool" -- sh -c 'echo >started; read -r _ <end' &
	job=$!
	exec 4<>started
	timeout 90 head -n 1 <&4
}

end_job() {
	echo >end
	wait "$job"
}

# kept_out COMMAND... expects a run through that command to wait for the job.
kept_out() {
	refused "earlier pool" "$@" pmlock run --timeout 0s "$PWD/run/app/pool" -- true
	end_job
	"$@" pmlock run --timeout 60s "$PWD/run/app/pool" -- true
}

# restarted MODE JOB-USER NEWCOMER
restarted() {
	runtime_directory "$1" 1001
	start_job as "$2"
	runtime_directory "$1" 1001
	kept_out as "$3"
}

given proc "an open directory is replaced: its owner waits for root's job" restarted 755 0 1001
given proc "a closed one: root waits for its owner's job" restarted 700 1001 0
given proc "a closed one: so does its owner" restarted 700 1001 1001

# The job's process has the number 9999, which /proc lists after those of its other threads.
first_thread_gone() {
	runtime_directory 700 0
	pmlock create run/app/pool >/dev/null
	mkfifo end
	# shellcheck disable=SC2016 # for the inner shell
	unshare --pid --fork --mount-proc sh -ec '. "$0/tests/lib/report.sh"
		echo 9998 >/proc/sys/kernel/ns_last_pid
		scribe run/app/pool hold=job retire "sh=cat end" &
		await grep zombie /proc/9999/status
		rm -r run/app
		mkdir -m 700 run/app
		refused "earlier pool" pmlock run --timeout 0s run/app/pool -- true' "$source"
}

given proc "a closed one: a job counts whose first thread has ended" first_thread_gone

# outsider MODE: its marks are as good as any, from when the path was its own.
outsider() {
	runtime_directory 700 1002
	start_job as 1002
	runtime_directory "$1" 1001
	as 1001 pmlock run --timeout 0s run/app/pool -- true
	pmlock run --timeout 0s run/app/pool -- true
	end_job
}

given proc "a user to whom the directory is closed cannot block its pool" outsider 700
given proc "nor can one who may only pass through it" outsider 711

# The outsider can open run, and so mark it, but cannot enter it.
outsider_who_can_list() {
	runtime_directory 755 1002
	start_job as 1002
	runtime_directory 755 0
	chmod 744 run
	pmlock run --timeout 0s run/app/pool -- true
	end_job
}

given proc "nor one who may only list a directory above it" outsider_who_can_list

# Everybody can read the pool's directory, so a mark needs no proof, which 1001 could not see.
behind_a_passage() {
	install -d -m 711 run
	install -d -m 755 -o 1001 run/app
	start_job env
	rm -r run
	install -d -m 711 run
	install -d -m 755 -o 1001 run/app
	kept_out as 1001
}

given proc "an open directory is replaced along with one that can only be passed through" behind_a_passage

on_an_overlay() {
	mkdir lower lower/run memory merged
	mount -t tmpfs tmpfs memory
	mkdir -m 755 memory/upper memory/work
	mount -t overlay -o lowerdir=lower,upperdir=memory/upper,workdir=memory/work overlay merged
	(
		cd merged
		restarted 700 1001 1001
	)
}

given overlay "a closed directory is replaced on an overlay" on_an_overlay

# mounted_from DIRECTORY COMMAND... runs a command where that is mounted on run/app.
mounted_from() {
	# shellcheck disable=SC2016 # for the inner shell
	unshare --mount sh -ec 'mount --bind "$0" run/app; exec "$@"' "$@"
}

protected_system() {
	runtime_directory 755 0
	start_job env
	runtime_directory 755 0
	kept_out mounted_from run/app
}

private_directory() {
	runtime_directory 755 0
	mkdir private
	start_job env
	mounted_from private pmlock run --timeout 0s run/app/pool -- true
	end_job
}

given proc "a service waits too if the directory is mounted over itself, as by ProtectSystem" protected_system
given proc "but not if it has another directory there, as by PrivateTmp" private_directory
