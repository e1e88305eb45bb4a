'use strict';

module.exports = {
    paths: ['test/lib', 'test/plugins', 'test/suite'],
    typescript: true,
    assert: '@hapi/code',
    timeout: 20_000,
    leaks: false,
    coverage: true,
    threshold: 100,
    'coverage-all': true,
    'coverage-exclude': ['.ci', '.labrc.js', 'bench', 'dist', 'eslint.config.js', 'example', 'index.ts', 'node_modules', 'scripts', 'test'],
    reporter: ['console', './test/support/tally.js'],
    output: ['stdout', 'stdout']
};
