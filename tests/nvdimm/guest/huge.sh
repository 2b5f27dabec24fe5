# shellcheck shell=sh
# hugetlbfs. It is tested here because huge pages are a setting of the whole machine.

mkdir /huge
mount -t hugetlbfs hugetlbfs /huge

no_huge_pages() {
	refused nr_hugepages pmlock create /huge/bank.pool
	[ ! -e /huge/bank.pool ]
}

huge_pages() {
	echo 8 >/proc/sys/vm/nr_hugepages
	tellers /huge/bank.pool
	reports /huge/bank.pool memory none false
	pmlock create --data-size $((3 << 20)) /huge/large.pool
	pmlock run /huge/large.pool -- true
	rm /huge/*.pool
}

# A creator that dies before its mark leaves one page of zeros. More is somebody else's.
huge_zeros() {
	truncate -s 2M /huge/one
	truncate -s 4M /huge/two
	pmlock run /huge/one -- true
	refused "not a" pmlock run /huge/two -- true
	rm /huge/one /huge/two
}

check "hugetlbfs: with no huge pages, creation says so and leaves nothing" no_huge_pages
check "hugetlbfs: three C programs share a new pool" huge_pages
check "hugetlbfs: one page of zeros is an empty file, and two are not" huge_zeros
