/*
 * The twin of journal.Protect and journal.Commit, for a section of a few parts that
 * fit. Any other, and every rollback, is left to Go, which reads the entries back.
 */
#include "passage.h"

/* The journal's first line, and an entry: offset, size, the old words, checksum. */
enum { EPOCH, SEAL_SEQUENCE, SEAL_LENGTH, LOG = 8 };
enum { OVERHEAD = 3, WORD = 8 };

static inline uint64_t mix(uint64_t sum, uint64_t word)
{
	uint64_t x = word;
	x = (x ^ x >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
	x = (x ^ x >> 27) * UINT64_C(0x94d049bb133111eb);
	sum *= UINT64_C(0x9e3779b97f4a7c15);
	return (sum << 31 | sum >> 33) + (x ^ x >> 31);
}

static inline size_t first_word(struct part p)
{
	return p.offset / WORD;
}

static inline size_t words(struct part p)
{
	return (p.offset + p.size + WORD - 1) / WORD - first_word(p);
}

static bool covered(const struct part *parts, size_t count, struct part p)
{
	for (size_t i = 0; i < count; i++) {
		if (parts[i].offset <= p.offset && p.offset + p.size <= parts[i].offset + parts[i].size)
			return true;
	}
	return false;
}

size_t journal_plan(struct journal *j, const pmlock_range *ranges, size_t range_count)
{
	if (j->line == NULL || range_count == 0)
		return FEW + 1;
	size_t count = j->count, length = j->length;
	for (const pmlock_range *r = ranges; r < ranges + range_count; r++) {
		struct part p = {(uintptr_t)r->start - (uintptr_t)j->data, r->size};
		if (p.size == 0)
			continue;
		if (p.offset >= j->data_size || p.size > j->data_size - p.offset)
			return FEW + 1;
		if (covered(j->parts, count, p))
			continue;
		if (count == FEW || (length += OVERHEAD + words(p)) > j->room)
			return FEW + 1;
		j->parts[count++] = p;
	}
	return count;
}

static uint64_t *write_entry(struct journal *j, uint64_t *at, struct part p)
{
	store_release(at++, p.offset);
	store_release(at++, p.size);
	uint64_t sum = mix(mix(j->sum, p.offset), p.size);
	for (const uint64_t *word = j->data + first_word(p), *end = word + words(p); word < end; word++) {
		uint64_t old = load_word(word);
		store_release(at++, old);
		sum = mix(sum, old);
	}
	store_release(at++, j->sum = sum);
	return at;
}

void journal_write(struct loan *loan, size_t count, bool with_record)
{
	struct journal *j = &loan->journal;
	uint64_t sequence = load_word(loan->shared + SEQUENCE), *start = j->line + LOG + j->length, *end = start;
	if (j->length == 0)
		j->sum = mix(mix(0, sequence), load_word(j->line + EPOCH));
	while (j->count < count)
		end = write_entry(j, end, j->parts[j->count++]);
	j->length += (size_t)(end - start);
	if (with_record)
		flush(loan->record, loan->shared, 1);
	flush(loan->record, start, (size_t)(end - start) * WORD);
	fence(loan->record);
	store_release(j->line + SEAL_LENGTH, j->length);
	store_release(j->line + SEAL_SEQUENCE, sequence);
}

void journal_commit(struct loan *loan)
{
	struct journal *j = &loan->journal;
	for (size_t i = 0; i < j->count; i++)
		flush(loan->record, j->data + first_word(j->parts[i]), words(j->parts[i]) * WORD);
	fence(loan->record);
	j->count = j->length = 0;
}
