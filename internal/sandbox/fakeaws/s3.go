package fakeaws

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
)

// S3Bucket is a bucket and what is in it.
type S3Bucket struct {
	Region  string
	Objects map[string][]byte
	// MayDecrypt, if set, puts the objects under a customer key, and stands for IAM. It must not use the Cloud.
	MayDecrypt func(Decryption) bool
	// BucketKey makes the encryption context the bucket's ARN, and not the object's.
	BucketKey   bool
	KeyDisabled bool
}

// Decryption is the kms:Decrypt that S3 asks for on a reader's behalf.
type Decryption struct {
	Caller, KeyARN, ViaService string
	Context                    string // the value of aws:s3:arn
}

// AddBucket adds a bucket beside the reports' one.
func (c *Cloud) AddBucket(name string, bucket S3Bucket) {
	defer c.lock()()
	c.buckets[name] = bucket
}

// serveS3 takes path-style addresses only.
func (c *Cloud) serveS3(w http.ResponseWriter, call Call) *refusal {
	name, key, _ := strings.Cut(strings.TrimPrefix(call.path, "/"), "/")
	bucket, ok := c.buckets[name]
	switch object, exists := bucket.Objects[key]; {
	case !ok:
		return &refusal{http.StatusNotFound, "NoSuchBucket", "The specified bucket does not exist"}
	case call.Region != bucket.Region:
		w.Header().Set("X-Amz-Bucket-Region", bucket.Region) // and no Location
		return &refusal{http.StatusMovedPermanently, "PermanentRedirect", "The bucket you are attempting to access must be addressed using the specified endpoint."}
	case call.Op == "PutObject":
		bucket.Objects[key] = call.body
	case call.Op == "ListObjectsV2":
		bucket.list(w, call.query)
	case call.Op != "GetObject":
		return unsupported(call)
	case !exists:
		return &refusal{http.StatusNotFound, "NoSuchKey", "The specified key does not exist."}
	default:
		if err := bucket.decrypt(call.Caller, name, key); err != nil {
			return err
		}
		w.Header().Set("Content-Length", fmt.Sprint(len(object)))
		_, _ = w.Write(object)
	}
	return nil
}

func (b S3Bucket) decrypt(caller, name, key string) *refusal {
	asked := Decryption{caller, "arn:aws:kms:" + b.Region + ":" + Account + ":key/" + name, "s3." + b.Region + ".amazonaws.com", "arn:aws:s3:::" + name}
	if !b.BucketKey {
		asked.Context += "/" + key
	}
	switch {
	case b.MayDecrypt != nil && !b.MayDecrypt(asked):
		return &refusal{http.StatusForbidden, "AccessDenied", "User: " + caller + " is not authorized to perform: kms:Decrypt on resource: " + asked.KeyARN}
	case b.KeyDisabled:
		return refuse("KMS.DisabledException", "%s is disabled.", asked.KeyARN)
	}
	return nil
}

// Object returns an object of the reports' bucket, or nil.
func (c *Cloud) Object(key string) []byte {
	defer c.lock()()
	return c.buckets[Bucket].Objects[key]
}

// PutObject stores an object in the reports' bucket.
func (c *Cloud) PutObject(key string, data []byte) {
	defer c.lock()()
	c.buckets[Bucket].Objects[key] = data
}

// ObjectKeys lists the reports' bucket.
func (c *Cloud) ObjectKeys() []string {
	defer c.lock()()
	return slices.Sorted(maps.Keys(c.buckets[Bucket].Objects))
}
