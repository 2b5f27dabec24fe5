/* What spin.c has for readers. */
#ifndef PMLOCK_SPIN_H
#define PMLOCK_SPIN_H

/* wait.collisions.note: for a reader that has just met a writer. */
__attribute__((visibility("hidden"))) void note_collision(void);

#endif
