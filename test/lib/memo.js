'use strict';

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { memoize } = require('../../lib/memo');

const { it } = (exports.lab = Lab.script());

it('remembers 256 short texts, and no long one', () => {
    const worked = [];
    const length = memoize((text) => worked.push(text) && text.length);
    const long = 'x'.repeat(513);

    expect(['a', 'a', long, long].map(length)).to.equal([1, 1, 513, 513]);
    expect(worked).to.equal(['a', long, long]);

    Array.from({ length: 256 }, (_, index) => length(String(index)));
    length('a');
    expect(worked.filter((text) => text === 'a')).to.have.length(2);
});
