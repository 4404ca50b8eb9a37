std_msgs/Header header
EmitterEstimate[] emitters
