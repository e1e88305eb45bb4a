'use strict';

const Crypto = require('node:crypto');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { digest } = require('../../lib/digest');

const { it } = (exports.lab = Lab.script());

it('gives the same digest with and without crypto.hash', (flags) => {
    const { hash } = Crypto;
    flags.onCleanup = () => Object.assign(Crypto, { hash });

    expect(digest('abc')).to.equal('ungWv48Bz-pBQUDeXa4iI7');
    Crypto.hash = undefined;
    expect(digest('abc')).to.equal('ungWv48Bz-pBQUDeXa4iI7');
});
