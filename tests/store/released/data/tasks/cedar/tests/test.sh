#!/bin/bash
REWARD=/logs/verifier/reward.txt
[ -e /tmp/done ] && echo 1 > $REWARD || echo 0 > $REWARD
