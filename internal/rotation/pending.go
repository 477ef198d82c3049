package rotation

import (
	"errors"
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
)

// nativeWindow is how long Secrets Manager works on one rotation.
const nativeWindow = time.Hour

// release takes AWSPENDING off a version. Left there, it would block the next native rotation.
func (r *run) release(st State, id string) error { return r.dropLabel(st, managed.Pending, id) }

// dropLabel takes a label off a version, unless it has gone from there already.
func (r *run) dropLabel(st State, label, id string) error {
	if id == "" {
		return nil
	}
	if err := r.store.MoveLabel(r.cleanup, st.ARN, label, id, ""); !errors.Is(err, managed.ErrLabelMoved) {
		return err
	}
	return nil
}

// releaseStranded lets a tick clear up after a native rotation that will not finish.
func (r *run) releaseStranded(st State, res SecretResult) {
	id := st.Labels[managed.Pending]
	if id == "" || r.event.DryRun || !res.holdsToken() {
		return
	}
	stranded, err := r.stranded(st, id)
	if stranded {
		err = r.release(st, id)
	}
	if err != nil {
		r.warn("release "+managed.Pending+" of "+st.Name, err)
	}
}

func (r *run) stranded(st State, id string) (bool, error) {
	if id == st.Current.ID || id == st.Labels[managed.Previous] {
		return true, nil
	}
	now := r.env.Clock.Now()
	v, err := r.store.Version(r.work, st.ARN, id)
	if err != nil {
		return false, err
	}
	if t := st.holding(v).Token; t != nil && (st.Token == nil || t.TokenID != st.Token.TokenID) {
		return !now.Before(t.RotatesAt()), nil
	}
	history, err := r.store.History(r.work, st.ARN)
	return slices.ContainsFunc(history, func(v managed.Version) bool { return v.ID == id && now.Sub(v.Created) > nativeWindow }), err
}
