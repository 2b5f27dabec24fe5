/* The functions of pmlock.h that need no Go. */
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "front.h"

int fail_with(int error, const char *literal)
{
	self.text = literal;
	return error;
}

int fail(int error, const char *format, ...)
{
	if (!caller_claim())
		return fail_with(error, "there was no memory to explain this error");
	const int host_errno = errno;
	va_list args;
	va_start(args, format);
	vsnprintf(self.caller->message.text, sizeof self.caller->message.text, format, args);
	va_end(args);
	errno = host_errno;
	return fail_with(error, self.caller->message.text);
}

const char *pmlock_errormsg(void)
{
	return self.text != NULL ? self.text : "";
}

const char *pmlock_version(void)
{
	return PMLOCK_VERSION_TEXT;
}

static const char *const persistence_names[] = {
	[PMLOCK_PERSISTENCE_AUTO] = "auto",
	[PMLOCK_PERSISTENCE_EVERY_STEP] = "every-step",
	[PMLOCK_PERSISTENCE_HOLDER_ONLY] = "holder-only",
	[PMLOCK_PERSISTENCE_NONE] = "none",
};

#define PERSISTENCES (sizeof persistence_names / sizeof *persistence_names)

const char *pmlock_persistence_name(pmlock_persistence persistence)
{
	return (size_t)persistence < PERSISTENCES ? persistence_names[persistence] : NULL;
}

int pmlock_persistence_parse(const char *name, pmlock_persistence *persistence)
{
	if (name == NULL || persistence == NULL)
		return fail(EINVAL, "invalid argument: name or persistence is NULL; pass both");
	for (size_t i = 0; i < PERSISTENCES; i++) {
		if (strcmp(name, persistence_names[i]) == 0) {
			*persistence = (pmlock_persistence)i;
			return 0;
		}
	}
	return fail(EINVAL, "invalid argument: no such persistence; use auto, every-step, holder-only or none");
}
