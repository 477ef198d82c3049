package pat

import "errors"

// FromDfns reports whether err is a refusal in Dfns's own format, and not a gateway's or a firewall's page.
func FromDfns(err error) bool {
	e, ok := errors.AsType[*Error](err)
	return ok && e.fromDfns
}
