'use strict';

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { memoize } = require('../../lib/http/memo');

const { describe, it } = (exports.lab = Lab.script());

describe('a memo for headers', () => {
    function countingMemo() {
        const worked = [];
        const lengthOf = memoize((text) => {
            worked.push(text);
            return text.length;
        });

        return { worked, lengthOf };
    }

    it('works a short text out once', () => {
        const { worked, lengthOf } = countingMemo();

        expect(lengthOf('a')).to.equal(1);
        expect(lengthOf('a')).to.equal(1);
        expect(worked).to.equal(['a']);
    });

    it('remembers no text of more than 512 characters', () => {
        const { worked, lengthOf } = countingMemo();
        const long = 'x'.repeat(513);

        expect(lengthOf(long)).to.equal(513);
        expect(lengthOf(long)).to.equal(513);
        expect(worked).to.equal([long, long]);
    });

    it('forgets a text after 256 others', () => {
        const { worked, lengthOf } = countingMemo();
        lengthOf('a');
        for (let count = 0; count < 256; ++count) {
            lengthOf(String(count));
        }

        lengthOf('a');

        expect(worked.filter((text) => text === 'a')).to.have.length(2);
    });
});
