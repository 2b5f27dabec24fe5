# shellcheck shell=sh
# Downloads Debian packages without installing them. It uses the machine's apt sources, and
# keeps lists of its own, so it needs no root and adds no architecture to dpkg.

# own_apt DIRECTORY ARCHITECTURE PROGRAM ARGUMENT...
# Runs apt-get or apt-cache as on an empty machine of that architecture. DIRECTORY is absolute.
own_apt() (
	state=$1 architecture=$2 program=$3
	shift 3
	mkdir -p "$state/lists/partial" "$state/archives/partial"
	: >"$state/status"
	# The machine's hooks look after its own lists and caches.
	printf '#clear %s;\n' APT::Update::Pre-Invoke APT::Update::Post-Invoke APT::Update::Post-Invoke-Success \
		APT::Architectures >"$state/apt.conf"
	"$program" -c "$state/apt.conf" -o Dir::State="$state" -o Dir::State::status="$state/status" \
		-o Dir::Cache="$state" -o APT::Architecture="$architecture" -o APT::Architectures::="$architecture" \
		-o APT::Sandbox::User="$(id -un)" -o Acquire::Languages=none -o Acquire::Retries=3 "$@"
)
