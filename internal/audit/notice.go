package audit

import (
	"slices"

	"github.com/patrol-rotator/patrol/internal/text"
)

// Notice is something that the operator should hear once.
type Notice struct {
	ID      string `json:"id"`
	Secret  string `json:"secret"` // the lent token's, for a notice about one
	Message string `json:"message"`
	New     bool   `json:"new,omitempty"` // Compare sets it
}

// The ids of the notices that are not about a lent token.
const (
	NoticeQuota       = "quota"
	NoticePolicy      = "policy"      // it differs from the last report's
	NoticeProvisional = "provisional" // some findings could not be confirmed, though no source failed
)

// comparePolicy tells of a change, which may be why findings are resolved. A report of an earlier release does not say what its policy was.
func (r *Report) comparePolicy(previous *Report) {
	r.PolicyChanged = previous.Policy.SHA256 != "" && previous.Policy.SHA256 != r.Policy.SHA256
	if r.PolicyChanged || slices.Contains(previous.Unnotified, NoticePolicy) {
		r.Notices = append(r.Notices, Notice{
			ID: NoticePolicy, New: r.PolicyChanged,
			Message: "the audit's policy has changed, so findings may have come or gone with no change in Dfns: check that the change to " + r.Policy.Source + " was meant",
		})
	}
}

// doubtfulFindings counts the provisional findings that would be announced if they were firm.
type doubtfulFindings struct {
	Counts
	total int
	news  bool
}

func (d *doubtfulFindings) add(f *Finding, isNews bool) {
	if !f.Muted && f.Severity.AtLeast(Medium) {
		d.Counts.add(f.Severity)
		d.total, d.news = d.total+1, d.news || isNews
	}
}

// noteDoubtful tells of new provisional findings in an audit that no alarm will draw attention to.
// Otherwise a source that stays denied would keep them from everyone.
func (r *Report) noteDoubtful(d doubtfulFindings, owed []string) {
	if isNew := d.news && r.Complete; isNew || d.total > 0 && slices.Contains(owed, NoticeProvisional) {
		r.Notices = append(r.Notices, Notice{
			ID: NoticeProvisional, New: isNew,
			Message: text.Count(d.total, "finding") + " could not be confirmed, the worst " + string(d.Worst()) + ": the report says what the audit lacked",
		})
	}
}
