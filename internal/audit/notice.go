package audit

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
