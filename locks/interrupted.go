package locks

// Interrupted returns, in rising order, the mutexes that this name died holding
// and still holds. Lock each before any other: until then others count its holder
// as dead, and wait for it or take it over. After Close it returns nil.
func (me *Participant) Interrupted() []int {
	var indexes []int
	// On an error the list is short, and Lock reports the error.
	_ = me.pool.use(func() { indexes = me.interrupted() })
	return indexes
}

func (me *Participant) interrupted() (indexes []int) {
	for index := range me.mutexes {
		mu := me.mutexes[index].Load()
		if me.life.Err() == nil && mu != nil && mu.dormant.Load() && mu.shared.Record(me.pool.mem).Holder() == me.slot {
			indexes = append(indexes, index)
		}
	}
	return indexes
}
