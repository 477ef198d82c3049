package sandbox

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"net/http"
)

// refusal is an error reply. code is AWS's name for it.
type refusal struct {
	status        int
	code, message string
}

func refuse(status int, format string, args ...any) *refusal {
	return &refusal{status: status, message: fmt.Sprintf(format, args...)}
}

func awsError(code, format string, args ...any) *refusal {
	return &refusal{http.StatusBadRequest, code, fmt.Sprintf(format, args...)}
}

func unsupported(call Call) *refusal {
	return awsError("UnknownOperationException", "the sandbox does not implement %s", call)
}

// writeError answers in the error format of the service.
func (s *Sandbox) writeError(w http.ResponseWriter, service string, e *refusal) {
	type body struct {
		XMLName xml.Name `json:"-" xml:"Error"`
		ID      string   `json:"id,omitempty" xml:"-"`
		Status  int      `json:"status,omitempty" xml:"-"`
		Code    string   `json:"__type,omitempty"`
		Message string   `json:"message"`
	}
	usual := map[int]string{http.StatusForbidden: "AccessDeniedException", http.StatusTooManyRequests: "ThrottlingException"}
	aws := body{Code: cmp.Or(e.code, usual[e.status], "InternalFailure"), Message: cmp.Or(e.message, http.StatusText(e.status))}

	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(e.status)
	switch {
	case service == Dfns && s.quirks.Legacy:
		writeJSON(w, body{Message: aws.Message})
	case service == Dfns:
		writeJSON(w, struct {
			Error body `json:"error"`
		}{body{ID: newID("er"), Status: e.status, Message: aws.Message}})
	case service == S3:
		_ = xml.NewEncoder(w).Encode(aws)
	case service == SNS || service == STS:
		_ = xml.NewEncoder(w).Encode(struct {
			XMLName xml.Name `xml:"ErrorResponse"`
			Error   body
		}{Error: aws})
	default:
		writeJSON(w, aws)
	}
}
