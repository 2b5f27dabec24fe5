/* Delivering a signal to the host's handler as the kernel would have. */
#include "handler.h"

#include <pthread.h>

struct delivery {
	const struct sigaction *action;
	siginfo_t *info;
	ucontext_t *context;
};

static void deliver(struct delivery d)
{
	sigset_t mask, ours;
	sigorset(&mask, &d.context->uc_sigmask, &d.action->sa_mask);
	if (!(d.action->sa_flags & SA_NODEFER))
		sigaddset(&mask, d.info->si_signo);
	pthread_sigmask(SIG_SETMASK, &mask, &ours);
	if (d.action->sa_flags & SA_SIGINFO)
		d.action->sa_sigaction(d.info->si_signo, d.info, d.context);
	else
		d.action->sa_handler(d.info->si_signo);
	pthread_sigmask(SIG_SETMASK, &ours, NULL);
}

/* Calls function(delivery, the present stack pointer) on another stack. An exception can unwind through it. */
__attribute__((visibility("hidden"))) void call_on_stack(struct delivery *, void (*function)(struct delivery *, char *),
                                                         uintptr_t stack);

#ifdef __x86_64__
enum { RED_ZONE = 128 };
#define STACK_POINTER(context) ((uintptr_t)(context)->uc_mcontext.gregs[REG_RSP])
#define CALL_ON_STACK \
	"push %rbp; .cfi_def_cfa_offset 16; .cfi_offset %rbp, -16; mov %rsp, %rbp; .cfi_def_cfa_register %rbp\n" \
	"mov %rdx, %rsp; mov %rsi, %rax; mov %rbp, %rsi; call *%rax\n" \
	"leave; .cfi_def_cfa %rsp, 8; ret\n"
#else
enum { RED_ZONE = 0 };
#define STACK_POINTER(context) ((uintptr_t)(context)->uc_mcontext.sp)
#define CALL_ON_STACK \
	"stp x29, x30, [sp, -16]!; mov x29, sp; .cfi_def_cfa x29, 16; .cfi_offset x29, -16; .cfi_offset x30, -8\n" \
	"mov sp, x2; mov x3, x1; mov x1, x29; blr x3\n" \
	"mov sp, x29; ldp x29, x30, [sp], 16; .cfi_def_cfa sp, 0; ret\n"
#endif

__asm__(".pushsection .text; .p2align 4; .globl call_on_stack; .hidden call_on_stack; .type call_on_stack, %function\n"
        "call_on_stack: .cfi_startproc\n" CALL_ON_STACK ".cfi_endproc; .popsection");

/* Not memcpy: AddressSanitizer would object to the gaps between frames. */
__attribute__((no_sanitize_address)) static void copy_frames(volatile char *to, const char *from, size_t size)
{
	while (size-- > 0)
		*to++ = *from++;
}

static void move_pointers(ucontext_t *context, uintptr_t by)
{
#ifdef __x86_64__
	if (context->uc_mcontext.fpregs != NULL)
		context->uc_mcontext.fpregs = (void *)((uintptr_t)context->uc_mcontext.fpregs + by);
#else
	(void)context, (void)by;
#endif
}

/* Off the signal stack, another signal would overwrite our frames there. So they come along, and go back. */
static void deliver_with_frames(struct delivery *original, char *frames)
{
	const struct delivery d = *original;
	const size_t size = (size_t)((char *)d.context->uc_stack.ss_sp + d.context->uc_stack.ss_size - frames);
	_Alignas(16) char copy[size];
	const uintptr_t by = (uintptr_t)copy - (uintptr_t)frames;
	ucontext_t *context = (void *)((uintptr_t)d.context + by);
	copy_frames(copy, frames, size);
	move_pointers(context, by);
	deliver((struct delivery){d.action, (void *)((uintptr_t)d.info + by), context});
	move_pointers(context, -by);
	copy_frames(frames, copy, size);
}

static bool on_signal_stack(const ucontext_t *context, uintptr_t address)
{
	return address - (uintptr_t)context->uc_stack.ss_sp < context->uc_stack.ss_size;
}

void handler_run(const struct sigaction *action, siginfo_t *info, ucontext_t *context, bool stay)
{
	struct delivery d = {action, info, context};
	const uintptr_t interrupted = STACK_POINTER(context);
	if (stay || on_signal_stack(context, interrupted) || !on_signal_stack(context, (uintptr_t)info) ||
	    !on_signal_stack(context, (uintptr_t)context) || !on_signal_stack(context, (uintptr_t)__builtin_frame_address(0)))
		deliver(d);
	else
		call_on_stack(&d, deliver_with_frames, (interrupted - RED_ZONE) & -(uintptr_t)16);
}
