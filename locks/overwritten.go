package locks

import (
	"fmt"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/locks/internal/state"
)

// checkNotOverwritten raises an error if a copy has been written over a pool that is in use.
// Its first opener has made such a pool the file's own, and every user has counted its open.
func (p *Pool) checkNotOverwritten() {
	if p.file.Header.Version == format.Version && (state.Copied(p.mem, p.file.Session) || sure(p.file.SetBack())) {
		fault.Raise(fmt.Errorf("%w: a backup has been copied over the pool while it is in use, so it has forgotten its holders; "+
			"stop all its users, and run pmlock repair", ErrDamaged))
	}
}

// start is the last step of an open, inside the gate.
func (p *Pool) start(alone bool) {
	if alone {
		p.state.Written = p.file.Written
		p.state.Start(p.mem, p.file.Session)
	} else {
		p.checkNotOverwritten()
		p.state.Join(p.mem)
	}
	p.file.CountOpen()
}
