package payload

const receiptKey = "push_receipt"

// WithReceipt returns custom data with the key push_receipt, or as it is if the
// receipt is empty. A channel adds it after it has found something to send, since
// a receipt alone makes no push.
func WithReceipt(data JSON, receipt string) JSON {
	if receipt == "" {
		return data
	}
	return data.With(receiptKey, Quote(receipt))
}
