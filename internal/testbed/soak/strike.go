package soak

import (
	"cmp"
	"context"
	"errors"
)

// strike plays one round. Once the time is up it begins no more faults.
func (r *run) strike(ctx context.Context, round []step) error {
	r.record.disturb()
	wanderers := wanderersOf(round)
	if wanderers != nil {
		defer r.record.wandering(wanderers)()
	}
	if victims := round[0].fault.victims(); len(round) == 2 && victims != nil || len(wanderers) == 1 {
		r.keepAllBut(victims)
	} else {
		r.cluster.KeepTogether()
	}
	for _, s := range round {
		var err error
		switch mark := r.marks[s.fault]; {
		case mark != nil:
			err = r.end(ctx, s.fault)
			r.record.endFault(mark)
			delete(r.marks, s.fault)
			r.note("end of %v", s.fault)
		case !s.end && !r.timeIsUp():
			r.note("%v", s.fault)
			r.marks[s.fault] = r.record.beginFault(s.fault)
			err = r.begin(s.fault)
		}
		if err == nil {
			err = r.sleep(ctx, s)
		}
		if err != nil {
			return cmp.Or(r.cluster.Err(), err) // a crash explains a failed signal
		}
	}
	return nil
}

func (r *run) begin(f *fault) (err error) {
	switch victim := r.members[f.sets[0][0]]; f.kind {
	case split:
		for _, part := range f.sets[1:] {
			err = errors.Join(err, r.rig.Split(part...))
		}
	case oneway:
		err = r.rig.Cut(f.sets[0], f.sets[1])
	case kill:
		victim.Kill()
	case pause:
		err = victim.Pause()
	case leave:
		victim.Leave()
	case wander:
		err = r.rig.SetAway(victim.Host, true)
	}
	return err
}

// end heals the links, brings the host back, resumes the process, or starts a new one in its place.
func (r *run) end(ctx context.Context, f *fault) error {
	victim := r.members[f.sets[0][0]]
	switch {
	case f.kind.cutsLinks():
		return r.rig.Heal()
	case f.kind == pause:
		return victim.Resume()
	case f.kind == wander:
		return r.rig.SetAway(victim.Host, false)
	}
	if err := r.eventually(ctx, victim.Gone); err != nil {
		return err
	}
	return r.start(victim.Host)
}
