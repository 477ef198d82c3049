package contract

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/pat"
)

// unsafe is a question that is never tried.
func unsafe(why string) func(context.Context, *trial) (Finding, error) {
	return func(context.Context, *trial) (Finding, error) { return notTried(why), nil }
}

// accepted answers whether Dfns performs call.
func accepted(err error, call string) (Finding, error) {
	status, err := refusal(err, call)
	if status != 0 {
		return Finding{Answered, fmt.Sprintf("no (%d)", status)}, nil
	}
	return yesOrNo(true), err
}

func howSoon(ctx context.Context, t *trial) (Finding, error) {
	waited, err := t.awaitWorking(ctx, t.holder)
	if waited == 0 {
		return Finding{Answered, "at the first try"}, err
	}
	return Finding{Answered, fmt.Sprintf("not at once, but within %s", waited.Round(time.Second))}, err
}

func deactivatedListed(ctx context.Context, t *trial) (Finding, error) {
	if !t.subjectDeactivated {
		return notTried(needsDeactivated), nil
	}
	return subjectListed(ctx, t)
}

// subjectListed is asked twice: when the subject is deactivated, and when it is archived.
func subjectListed(ctx context.Context, t *trial) (Finding, error) {
	listed, found, err := t.listed(ctx, t.subject.ID)
	if found {
		return Finding{Answered, fmt.Sprintf("yes, with isActive %t", listed.Active)}, nil
	}
	return yesOrNo(false), err
}

// archiveAnswer gives Dfns's own words for a refusal, since only they tell an archived token from a deactivated one.
func (t *trial) archiveAnswer(ctx context.Context, id string) (_ Finding, refused bool, _ error) {
	err := t.bareArchive(ctx, t.login, id)
	if status, _ := refusal(err, archiving(id).String()); status != 0 {
		e, _ := errors.AsType[*pat.Error](err)
		return Finding{Answered, fmt.Sprintf("refused (%d): %s", status, e.Message)}, true, nil
	}
	return Finding{Answered, "accepted"}, false, err
}

func secondArchive(ctx context.Context, t *trial) (Finding, error) {
	answer, _, err := t.archiveAnswer(ctx, t.subject.ID)
	return answer, err
}

// archiveOfDeactivated is broken by one answer: a refusal that patrol would take to mean that the token is gone.
func archiveOfDeactivated(ctx context.Context, t *trial) (Finding, error) {
	made, err := t.create(ctx, t.login, t.request())
	if err == nil {
		err = t.deactivate(ctx, t.login, made.ID)
	}
	if err != nil {
		return Finding{}, err
	}
	answer, refused, err := t.archiveAnswer(ctx, made.ID)
	if !refused {
		return answer, err
	}
	if t.login.Archive(ctx, made.ID) == nil {
		answer = Finding{Broken, answer.Detail + "; patrol takes that for a token that is gone"}
	}
	return answer, t.activate(context.WithoutCancel(ctx), made.ID) // so that it can be archived
}

// paged asks a list for one item, which shows paging without a long list.
func paged(path string) func(context.Context, *trial) (Finding, error) {
	return func(ctx context.Context, t *trial) (Finding, error) {
		items, more, err := t.login.AskForOne(ctx, path)
		status, err := refusal(err, "GET "+path)
		switch {
		case err != nil:
			return Finding{}, err
		case status == http.StatusBadRequest:
			return Finding{Answered, "no: limit=1 is refused (400)"}, nil
		case status != 0:
			return notTried(fmt.Sprintf("Dfns answered %d: it needs a user who may read that list", status)), nil
		case more:
			return Finding{Answered, "yes: limit=1 gives a nextPageToken"}, nil
		case items < 2:
			return notTried("it needs a list of two or more"), nil
		}
		return Finding{Answered, "no: limit=1 is ignored"}, nil
	}
}

func archivedNameFree(ctx context.Context, t *trial) (Finding, error) {
	heir := t.request()
	heir.Name = t.subject.Name
	_, err := t.create(ctx, t.login, heir)
	return accepted(err, createCall)
}

func externalIDIdempotent(ctx context.Context, t *trial) (Finding, error) {
	original, repeat := t.request(), t.request()
	original.ExternalID, repeat.ExternalID = original.Name, original.Name
	first, err := t.create(ctx, t.login, original)
	if err != nil {
		return Finding{}, err
	}
	second, err := t.create(ctx, t.login, repeat)
	status, err := refusal(err, createCall)
	if status != 0 {
		return Finding{Answered, fmt.Sprintf("a second create is refused (%d)", status)}, nil
	}
	return yesOrNo(second.ID == first.ID), err
}

// keepsName reports whether a token can have a name of this length.
func keepsName(ctx context.Context, t *trial, length int) (bool, error) {
	long := t.request()
	long.Name += strings.Repeat("x", max(0, length-len(long.Name)))
	made, err := t.create(ctx, t.login, long)
	// Any other refusal is of the caller or the plan, whatever the name.
	if status, _ := refusal(err, createCall); slices.Contains([]int{http.StatusBadRequest, http.StatusRequestEntityTooLarge, http.StatusUnprocessableEntity}, status) {
		return false, nil
	}
	return made.Name == long.Name, err
}

// longestName tries the far end first, and bisects only if there is a limit.
func longestName(ctx context.Context, t *trial) (Finding, error) {
	const longestTried = 256
	fits, tooLong := len(t.holder.Name), longestTried+1
	for length := longestTried; length > fits; length = (fits + tooLong) / 2 {
		kept, err := keepsName(ctx, t, length)
		switch {
		case err != nil:
			return Finding{}, err
		case kept:
			fits = length
		default:
			tooLong = length
		}
	}
	if fits == longestTried {
		return Finding{Answered, fmt.Sprintf("%d characters or more", fits)}, nil
	}
	return Finding{Answered, fmt.Sprintf("%d characters", fits)}, nil
}

func tokenMayList(ctx context.Context, t *trial) (Finding, error) {
	_, err := t.holder.session.List(ctx)
	return accepted(err, listCall)
}

func tokenMayChangeSibling(ctx context.Context, t *trial) (Finding, error) {
	sibling, err := t.create(ctx, t.login, t.request())
	if err != nil {
		return Finding{}, err
	}
	as := t.holder.session
	var answers []string
	for _, change := range []struct {
		verb  string
		write pat.Write
		send  func(pat.Write) error
	}{
		{"rename", change(sibling.ID, http.MethodPut, "", `{"name":"`+t.newName()+`"}`), func(w pat.Write) error { return t.write(ctx, as, w, nil) }},
		{"deactivate", deactivation(sibling.ID), func(pat.Write) error { return t.deactivate(ctx, as, sibling.ID) }},
		{"archive", archiving(sibling.ID), func(pat.Write) error {
			// Dfns may refuse to archive a deactivated token, whoever asks.
			if err := t.activate(ctx, sibling.ID); err != nil {
				return err
			}
			return t.bareArchive(ctx, as, sibling.ID)
		}},
	} {
		answer, err := accepted(change.send(change.write), change.write.String())
		if err != nil {
			return Finding{}, err
		}
		answers = append(answers, change.verb+": "+answer.Detail)
	}
	return Finding{Answered, strings.Join(answers, ", ")}, nil
}

// unscopedListing makes a token with all of the user's permissions. The next check archives it.
func unscopedListing(ctx context.Context, t *trial) (_ Finding, err error) {
	const life = 5 * time.Minute
	t.unscoped, err = t.create(ctx, t.login, createBody{Name: t.newName(), SecondsValid: int(life.Seconds())})
	if err != nil {
		return accepted(err, createCall)
	}
	listed, found, err := t.listed(ctx, t.unscoped.ID)
	switch {
	case !found:
		return Finding{Answered, "not at all"}, err
	case len(listed.Roles) == 0:
		return Finding{Answered, "with no roles"}, nil
	}
	return Finding{Answered, "with roles, like any other"}, nil
}

func widerRoleAccepted(ctx context.Context, t *trial) (Finding, error) {
	if t.given.WiderRole == "" {
		return notTried("pass --wider-role with a harmless role that the user does not hold"), nil
	}
	wider := t.request()
	wider.PermissionID = t.given.WiderRole
	_, err := t.create(ctx, t.login, wider)
	if pat.Absent(err) {
		return Finding{}, fmt.Errorf("give --wider-role the id of a role that exists: %w", err)
	}
	return accepted(err, createCall)
}

func expiredListed(ctx context.Context, t *trial) (Finding, error) {
	_, found, err := t.listed(ctx, t.brief.ID)
	return yesOrNo(found), err
}

func inactiveAtExpiry(ctx context.Context, t *trial) (Finding, error) {
	listed, found, err := t.listed(ctx, t.brief.ID)
	if !found {
		return notTried("an expired token is not listed"), err
	}
	return yesOrNo(!listed.Active), nil
}

// unspentLogged looks for the action that tokenSigns left unspent. The log may
// lag, so its absence counts only if a later action that was spent is there.
func unspentLogged(ctx context.Context, t *trial) (Finding, error) {
	if !t.holderSigned {
		return notTried(needsSignature), nil
	}
	var log string
	truncated, err := t.login.ActionLog(ctx, t.started.Add(-time.Minute), t.dfns.Now(), func(body io.Reader) error {
		data, err := io.ReadAll(body)
		log = strings.ReplaceAll(string(data), `\/`, "/") // one version sends it as a JSON string
		return err
	})
	status, err := refusal(err, "GET /auth/action/logs")
	switch {
	case err != nil:
		return Finding{}, err
	case status != 0:
		return notTried(fmt.Sprintf("Dfns answered %d: reading the log needs Auth:Logs:Read", status)), nil
	case strings.Contains(log, activation(t.holder.ID).Path):
		return yesOrNo(true), nil
	case truncated || !strings.Contains(log, deactivation(t.subject.ID).Path):
		return notTried("the log does not show this run's spent actions either"), nil
	}
	return yesOrNo(false), nil
}
