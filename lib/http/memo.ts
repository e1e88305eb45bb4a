/** More different texts than this, or a longer one, are rare enough to be worked out again. */
const MAX_TEXTS = 256;
const MAX_LENGTH = 512;

/** Remembers what a pure function gives for a header. It forgets everything when it is full. */
export function memoize<T>(work: (text: string) => T): (text: string) => T {
    const results = new Map<string, T>();

    return (text) => {
        let result = results.get(text);
        if (result === undefined) {
            result = work(text);
            if (results.size === MAX_TEXTS) {
                results.clear();
            }

            if (text.length <= MAX_LENGTH) {
                results.set(text, result);
            }
        }

        return result;
    };
}
