'use strict';

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { read } = require('../support/docs');

const { it } = exports.lab = Lab.script();

it('lists exactly the error codes that exist', () => {
    const codesIn = (file) => read(file).match(/IRONBOUND_\w+/g).sort();
    expect(codesIn('docs/reference.md')).to.equal(codesIn('lib/errors.ts'));
});
