package sandbox

import (
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// serveS3 has one bucket, and takes path-style addresses only.
func (s *Sandbox) serveS3(w http.ResponseWriter, r *http.Request, call Call) *refusal {
	key, ok := strings.CutPrefix(r.URL.Path, "/"+Bucket+"/")
	if !ok {
		return &refusal{http.StatusNotFound, "NoSuchBucket", "The specified bucket does not exist"}
	}
	switch object, exists := s.objects[key]; {
	case call.Op == "PutObject":
		s.objects[key] = call.Body
	case call.Op != "GetObject":
		return unsupported(call)
	case !exists:
		return &refusal{http.StatusNotFound, "NoSuchKey", "The specified key does not exist."}
	default:
		w.Header().Set("Content-Length", fmt.Sprint(len(object)))
		_, _ = w.Write(object)
	}
	return nil
}

// Object returns an object of the bucket, or nil.
func (s *Sandbox) Object(key string) []byte {
	defer s.lock()()
	return s.objects[key]
}

// PutObject stores an object in the bucket.
func (s *Sandbox) PutObject(key string, data []byte) {
	defer s.lock()()
	s.objects[key] = data
}

// ObjectKeys lists the bucket.
func (s *Sandbox) ObjectKeys() []string {
	defer s.lock()()
	return slices.Sorted(maps.Keys(s.objects))
}

// Message is a notification that was published to the topic.
type Message struct{ Subject, Body string }

// Messages returns what was published, in order.
func (s *Sandbox) Messages() []Message {
	defer s.lock()()
	return slices.Clone(s.messages)
}

func form(body []byte) url.Values {
	values, _ := url.ParseQuery(string(body))
	return values
}

var validSubject = regexp.MustCompile(`^[ -~]{0,99}$`)

// serveQuery serves SNS and STS, which share a protocol.
func (s *Sandbox) serveQuery(w http.ResponseWriter, call Call) *refusal {
	var result string
	switch in := form(call.Body); call.Op {
	case "Publish":
		m := Message{in.Get("Subject"), in.Get("Message")}
		if in.Get("TopicArn") != TopicARN || !validSubject.MatchString(m.Subject) || m.Body == "" || len(m.Body) > 256<<10 {
			return awsError("InvalidParameter", "the topic, the subject or the message is not valid")
		}
		s.messages = append(s.messages, m)
		result = "<MessageId>" + newID("message") + "</MessageId>"
	case "GetCallerIdentity":
		result = "<Account>" + Account + "</Account><Arn>arn:aws:iam::" + Account + ":user/sandbox</Arn>"
	default:
		return unsupported(call)
	}
	_, _ = fmt.Fprintf(w, "<%[1]sResponse><%[1]sResult>%[2]s</%[1]sResult></%[1]sResponse>", call.Op, result)
	return nil
}
